// How far a failover under a commit scope moves a sequence. A follower's copy of it is some seconds old. It must get past
// every value that was handed out since, and yet stay small: applications put such values into narrower columns, and into
// text of a fixed width, where no catalog shows it.

/** For values that went to transactions which were rolled back, or never acknowledged. */
const UNACKNOWLEDGED_STEPS = 1000n;
/** Where the values cannot be read back. */
const UNREADABLE_STEPS = 10_000n;
/** Where nothing shows what has become of the values. */
const UNTRACED_VALUES = 1_000_000n;
const MOST_OF_WHAT_IS_LEFT = 10n;

export interface SequenceUse {
  value: bigint;
  increment: bigint;
  /** The last value that the sequence and each column that it feeds can hold. */
  limit: bigint;
  /** The furthest value in those columns. */
  furthest?: bigint;
  /** The rows that were ever inserted into their tables. Each may have taken a value, and be gone again, as in a queue. */
  inserted: bigint;
  /** Some column gets its values in another form, such as text. */
  isUnreadable: boolean;
  /** It feeds no column, or one that would take too long to read. */
  isUntraced: boolean;
}

const abs = (value: bigint) => (value < 0n ? -value : value);
const max = (a: bigint, b: bigint) => (a > b ? a : b);
const min = (a: bigint, b: bigint) => (a < b ? a : b);

/** A value beyond this was put in by hand, like an id of 2147483647 that stands for "nobody". */
export function furthestPlausible({ value, increment, limit }: SequenceUse): bigint {
  const left = max(0n, (limit - value) / increment);
  return value + increment * max(left / 2n, min(left, UNTRACED_VALUES));
}

export function valueAfterLeap(use: SequenceUse): bigint {
  const { value, increment, limit, furthest = value, inserted, isUnreadable, isUntraced } = use;
  const stepsTo = (target: bigint) => max(0n, (target - value) / increment);
  const taken = stepsTo(furthest + increment - increment / abs(increment));
  const wanted =
    UNACKNOWLEDGED_STEPS +
    taken +
    min(inserted, UNTRACED_VALUES) +
    (isUnreadable ? UNREADABLE_STEPS : 0n) +
    (isUntraced ? UNTRACED_VALUES / abs(increment) : 0n);
  const known = min(taken, stepsTo(limit));
  return value + increment * (known + min(wanted, (stepsTo(limit) - known) / MOST_OF_WHAT_IS_LEFT));
}
