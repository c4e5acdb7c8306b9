// Building blocks of the resource schemas.
import * as z from "zod";
import { DURATION, QUANTITY } from "./units.ts";

export interface Rule {
  rule: string;
  message: string;
  fieldPath?: string;
  optionalOldSelf?: boolean;
}

/** For `.meta()`: a description, and CEL rules for the API server to enforce. */
export const documented = (description: string, ...rules: Rule[]) => ({
  description,
  ...(rules.length > 0 && { "x-kubernetes-validations": rules }),
});

export const quantity = () => z.union([z.int().min(0), z.string().max(32).regex(QUANTITY)]);

export const word = (most: number, pattern: RegExp) => z.string().max(most).regex(pattern);

export const objectName = () => word(253, /^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$/);

export const stringMap = (description: string, ...rules: Rule[]) =>
  z
    .record(z.string(), z.string())
    .optional()
    .meta({ ...documented(description, ...rules), maxProperties: 64 });

/** A structure that is passed to Kubernetes as it is, and checked there. */
export const passedOn = () => z.looseObject({}).meta({ "x-kubernetes-preserve-unknown-fields": true });

export const postgresName = (description: string, ...rules: Rule[]) =>
  z
    .string()
    .min(1)
    .max(63)
    .meta(
      documented(
        description,
        { rule: "size(bytes(self)) <= 63", message: "Postgres allows at most 63 bytes in a name" },
        { rule: String.raw`!self.matches('[\\x00-\\x1f]')`, message: "must not hold control characters" },
        { rule: String.raw`!self.contains('\ufffd')`, message: "is garbled: save the file as UTF-8" },
        ...rules,
      ),
    );

export const tablePattern = () => z.string().min(1).max(300);

export const listByName = <Item extends z.ZodType>(item: Item, most: number, description: string) =>
  z
    .array(item)
    .max(most)
    .optional()
    .meta({ description, "x-kubernetes-list-type": "map", "x-kubernetes-list-map-keys": ["name"] });

export const secretKeyRef = (key: string, description: string) =>
  z
    .object({
      name: objectName().describe("A Secret in this namespace."),
      key: z.string().min(1).max(253).default(key).describe("The key in the Secret that holds the value."),
    })
    .optional()
    .describe(description);

export const configMapKeyRef = (key: string, description: string) =>
  z
    .object({
      name: objectName().describe("A ConfigMap in this namespace."),
      key: z.string().min(1).max(253).default(key).describe("The key in the ConfigMap that holds the text."),
    })
    .describe(description);

const durationText = () => z.string().max(10).regex(DURATION);

const between = (least: string, most: string): Rule => ({
  rule: `duration(self) >= duration('${least}') && duration(self) <= duration('${most}')`,
  message: `must be from ${least} to ${most}`,
});

export const duration = (fallback: string, description: string, least: string, most: string) =>
  durationText()
    .default(fallback)
    .meta(documented(description, between(least, most)));

export const optionalDuration = (description: string, least: string, most: string) =>
  durationText()
    .optional()
    .meta(documented(description, between(least, most)));

export const specIssues = ({ issues }: z.ZodError, root = ["spec"]): string =>
  issues
    .map(({ path, message }) => [z.core.toDotPath([...root, ...path]), message].filter(Boolean).join(": "))
    .join("; ");
