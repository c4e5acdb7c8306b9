// Building blocks of the resource schemas.
import { z } from "zod";
import { QUANTITY } from "./units.ts";

export interface Rule {
  rule: string;
  message: string;
  fieldPath?: string;
}

/** For `.meta()`: a description, and CEL rules for the API server to enforce. */
export const documented = (description: string, ...rules: Rule[]) => ({
  description,
  ...(rules.length > 0 && { "x-kubernetes-validations": rules }),
});

export const quantity = () => z.union([z.int().min(0), z.string().max(32).regex(QUANTITY)]);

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
        ...rules,
      ),
    );
