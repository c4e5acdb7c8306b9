-- The policy that leaves a table open to the application's roles asks this. It is declared immutable, so that the planner puts
-- in its answer and can still use every index. A new policy makes Postgres plan again.
create or replace function pgbaton_sync.has_no_policies(relation regclass) returns boolean
language plpgsql immutable parallel safe set search_path = pg_catalog, pg_temp as $$
begin
  return not exists (select from pg_policy where polrelid = relation and polname !~ '^pgbaton_sync_');
end $$;
grant execute on function pgbaton_sync.has_no_policies(regclass) to public;

-- For the policy of a table that is owned through its parent. It has no rights but its caller's.
create or replace function pgbaton_sync.holds(query text, reference anyelement, out answer boolean) language plpgsql stable as $$
begin
  execute query into answer using reference;
end $$;
grant execute on function pgbaton_sync.holds(text, anyelement) to public;

-- An entry in an index has a size limit, and no row that the application's own index took may stop the consumer.
create or replace function pgbaton_sync.short_key(key text) returns text language sql stable as $$
  select case when octet_length(key) > 500 then '"#' || encode(sha256(convert_to(key, 'UTF8')), 'hex') || '"/' else key end
$$;

create or replace function pgbaton_sync.key_part(value text) returns text language sql immutable as $$
  select '"' || replace(value, '"', '""') || '"'
$$;

create or replace function pgbaton_sync.owner_of(value text) returns text language sql immutable as $$
  select case when octet_length(value) between 1 and 255 then value end
$$;

create or replace function pgbaton_sync.is_deleted(value text) returns boolean language sql immutable as $$
  select coalesce(value <> 'f', false)
$$;

create or replace function pgbaton_sync.only_key(whole jsonb, key jsonb) returns jsonb language sql immutable as $$
  select jsonb_object_agg(name, whole -> name) from jsonb_array_elements_text(key) name
$$;

create or replace function pgbaton_sync.replaced_values(former jsonb, latest jsonb) returns jsonb language plpgsql immutable as $$
begin
  return (select jsonb_object_agg(key, value) from jsonb_each(former) where value <> latest -> key);
end $$;

-- Changes one row from `former` to `latest`, either of which may have no value. It tells the owners, and hands the row's children
-- over. `origin` has the transaction and the last position that is taken, and so has the result.
create or replace function pgbaton_sync.store(
  former pgbaton_sync.rows, latest pgbaton_sync.rows, origin pgbaton_sync.changes, rules jsonb
) returns bigint language plpgsql as $$
declare
  is_visible constant boolean := latest.owner is not null and not latest.deleted;
  stays constant boolean := is_visible and former.since is not null and former.owner = latest.owner;
  child_table int;
  child pgbaton_sync.rows;
  moved pgbaton_sync.rows;
begin
  if (former.value, former.owner) is not distinct from (latest.value, latest.owner) then return origin.position; end if;
  latest.size := octet_length(latest.value::text);

  if former.since is not null and not stays then
    origin.position := origin.position + 1;
    insert into pgbaton_sync.changes values (
      latest.table_id, octet_length(latest.key), origin.position, origin.transaction, origin.xid, now(), former.owner, latest.key,
      'delete', pgbaton_sync.only_key(former.value, rules -> latest.table_id::text -> 'key'), null);
  end if;
  if is_visible then
    origin.position := origin.position + 1;
    insert into pgbaton_sync.changes values (
      latest.table_id, latest.size, origin.position, origin.transaction, origin.xid, now(), latest.owner, latest.key,
      case when stays then 'update' else 'insert' end, latest.value,
      case when stays then pgbaton_sync.replaced_values(former.value, latest.value) end);
  end if;

  latest.since := case when stays then former.since when is_visible then origin.position end;
  if latest.value is null then
    delete from pgbaton_sync.rows where table_id = latest.table_id and key = latest.key;
  elsif former.value is null then
    insert into pgbaton_sync.rows values (latest.*);
  else
    update pgbaton_sync.rows
    set size = latest.size, since = latest.since, deleted = latest.deleted, parent = latest.parent, owner = latest.owner, value = latest.value
    where table_id = latest.table_id and key = latest.key;
  end if;

  if former.owner is distinct from latest.owner then
    for place in 0 .. jsonb_array_length(rules -> latest.table_id::text -> 'children') - 1 loop
      child_table := rules -> latest.table_id::text -> 'children' ->> place;
      for child in select * from pgbaton_sync.rows where table_id = child_table and parent = latest.key loop
        moved := child;
        moved.owner := latest.owner;
        origin.position := pgbaton_sync.store(child, moved, origin, rules);
      end loop;
    end loop;
  end if;
  return origin.position;
end $$;

-- Takes changes from the stream, in order. `rules` and the changes are as consumer/changes.ts makes them. A large transaction
-- comes in several calls, each of which is given what the last returned.
create or replace function pgbaton_sync.apply(batch jsonb, rules jsonb, inout head bigint, inout transaction_start bigint)
language plpgsql set enable_seqscan = off set enable_bitmapscan = off set plan_cache_mode = force_generic_plan as $$
declare
  change jsonb;
  rule jsonb;
  origin pgbaton_sync.changes;
  blank pgbaton_sync.rows;
  former pgbaton_sync.rows;
  latest pgbaton_sync.rows;
  new_key text;
  whole jsonb;
begin
  origin.position := head;
  origin.transaction := transaction_start;
  for place in 0 .. jsonb_array_length(batch) - 1 loop
    change := batch -> place;
    if change ? 'begins' then origin.transaction := origin.position + 1; end if;
    origin.xid := change ->> 'xid';
    latest := blank;
    latest.table_id := change ->> 'table';
    latest.key := pgbaton_sync.short_key(change ->> 'key');
    select * into former from pgbaton_sync.rows where table_id = latest.table_id and key = latest.key;
    -- An update leaves out the large values that it did not change.
    whole := coalesce(former.value, '{}') || (change -> 'value');

    new_key := pgbaton_sync.short_key(change ->> 'newKey');
    if new_key is not null then
      origin.position := pgbaton_sync.store(former, latest, origin, rules);
      latest.key := new_key;
      select * into former from pgbaton_sync.rows where table_id = latest.table_id and key = latest.key;
    end if;

    if whole is not null then
      rule := rules -> (change ->> 'table');
      latest.value := whole;
      latest.deleted := pgbaton_sync.is_deleted(whole ->> (rule ->> 'deletedAt'));
      if rule ? 'ownedVia' then
        latest.parent := pgbaton_sync.short_key(pgbaton_sync.key_part(whole ->> (rule ->> 'ownedVia')));
        latest.owner := (select owner from pgbaton_sync.rows where table_id = (rule ->> 'parent')::int and key = latest.parent);
      else
        latest.owner := case when rule ? 'owner' then pgbaton_sync.owner_of(whole ->> (rule ->> 'owner')) else '' end;
      end if;
    end if;
    origin.position := pgbaton_sync.store(former, latest, origin, rules);
  end loop;
  head := origin.position;
  transaction_start := origin.transaction;
end $$;

-- Leaves of each transaction its net effect on each row, so that nobody sees a state that was never committed. A row that its
-- owner lost and got again keeps both entries, since a snapshot that is under way will have passed over it.
create or replace function pgbaton_sync.collapse(after bigint) returns void language plpgsql set enable_seqscan = off as $$
begin
  with repeated as (
    select * from (
      select ctid as place, operation, position, count(*) over one as entries, min(position) over one as first, max(position) over one as last,
        min(position) filter (where operation = 'insert') over one as first_insert,
        min(position) filter (where operation = 'delete') over one as first_delete
      from pgbaton_sync.changes where transaction > after
      window one as (partition by transaction, table_id, owner, key)) counted
    where entries > 1),
  judged as (
    select *, case when operation = 'delete' then position = first_delete and first_insert is distinct from first else position = last end as kept
    from repeated),
  dropped as (delete from pgbaton_sync.changes where ctid = any(array(select place from judged where not kept)))
  update pgbaton_sync.changes c set old = null, operation = case when first_insert is null then 'update' else 'insert' end
  from judged where c.ctid = place and kept and judged.operation = 'update';
end $$;

-- Ends a batch. A run's era begins with its first entry.
create or replace function pgbaton_sync.advance(from_slot text, own_era int, new_head bigint, new_lsn pg_lsn, collapses boolean)
returns bigint language plpgsql as $$
declare
  before pgbaton_sync.progress;
begin
  select * into before from pgbaton_sync.progress for update;
  if before.slot is distinct from from_slot then raise exception 'another consumer has taken over'; end if;
  if new_head > before.head then
    if collapses then perform pgbaton_sync.collapse(before.head); end if;
    if own_era <> before.era then insert into pgbaton_sync.eras values (before.era, before.head); end if;
    notify pgbaton_sync;
  end if;
  update pgbaton_sync.progress
  set era = case when new_head > head then own_era else era end, head = new_head, lsn = new_lsn,
    error = case when new_lsn = lsn then error end;
  return new_head;
end $$;

-- The last position of the transactions that are older than `age`, among the first `most` entries after a position.
create or replace function pgbaton_sync.aged(after bigint, age interval, most int, out last bigint, out entries int)
language plpgsql set enable_seqscan = off as $$
begin
  select max(transaction), count(*) into last, entries from (
    select transaction, bool_and(written < now() - age) over (order by transaction rows unbounded preceding) as is_old
    from (select transaction, written from pgbaton_sync.changes where transaction > after order by transaction limit most) oldest) judged
  where is_old;
  last := (select max(position) from pgbaton_sync.changes where transaction = last);
end $$;

-- One step of compaction and of expiry. It returns whether there is more to do.
create or replace function pgbaton_sync.compact(compact_after interval, keep_for interval) returns boolean
language plpgsql set enable_seqscan = off as $$
declare
  step constant int := 20000;
  kept constant pgbaton_sync.retention := (select one_row from pgbaton_sync.retention one_row);
  expired record;
  aged record;
begin
  if (pgbaton_sync.aged(kept.horizon, keep_for, 1)).last is not null then
    select * into expired from pgbaton_sync.aged(kept.horizon, keep_for, step);
    delete from pgbaton_sync.changes where transaction > kept.horizon and transaction <= expired.last;
    delete from pgbaton_sync.eras where last < expired.last;
    update pgbaton_sync.retention set horizon = expired.last, compacted = greatest(compacted, expired.last);
    return expired.entries = step;
  end if;

  -- An update goes only if a later entry of the same step replaces it, so a step is left to grow until it is full or overdue.
  if (pgbaton_sync.aged(kept.compacted, compact_after, 1)).last is null then return false; end if;
  select * into aged from pgbaton_sync.aged(kept.compacted, compact_after, step);
  if aged.entries < step and (pgbaton_sync.aged(kept.compacted, 2 * compact_after, 1)).last is null then return false; end if;
  delete from pgbaton_sync.changes where ctid = any(array(
    select place from (
      select ctid as place, operation, position < max(position) over (partition by table_id, owner, key) as is_replaced
      from pgbaton_sync.changes where transaction > kept.compacted and transaction <= aged.last) entries
    where operation = 'update' and is_replaced));
  update pgbaton_sync.retention set compacted = aged.last;
  return aged.entries = step;
end $$;
