import type { Resource, Schema } from "../../src/api/crd.ts";

function typeOf(schema: Schema): string {
  if (Array.isArray(schema.enum)) return schema.enum.map((value) => `\`${String(value)}\``).join(", ");
  if (schema["x-kubernetes-int-or-string"]) return "string or integer";
  if (schema.items) return `list of ${typeOf(schema.items)}`;
  if (typeof schema.additionalProperties === "object") return `map to ${typeOf(schema.additionalProperties)}`;
  return schema.type ?? "";
}

function limitOf({ minimum, maximum, maxItems, maxProperties }: Schema): string {
  if (typeof minimum === "number" && typeof maximum === "number") return `, ${minimum} to ${maximum}`;
  const most = maxItems ?? maxProperties;
  return typeof most === "number" ? `, at most ${most}` : "";
}

function rows(schema: Schema, prefix: string, withDefaults: boolean): string[] {
  return Object.entries(schema.properties ?? {}).flatMap(([name, field]) => {
    const path = prefix + name;
    const given = field.default === undefined || field.properties ? "" : `\`${JSON.stringify(field.default)}\``;
    const fallback = withDefaults ? [schema.required?.includes(name) ? "required" : given] : [];
    return [
      `| ${[`\`${path}\``, typeOf(field) + limitOf(field), ...fallback, field.description?.replaceAll("<", "\\<")].join(" | ")} |`,
      ...(field.items ? rows(field.items, `${path}[].`, withDefaults) : rows(field, `${path}.`, withDefaults)),
    ];
  });
}

function reservedSection(reserved: ReadonlyMap<string, string>): string[] {
  const reasons = [...new Set(reserved.values())];
  const namesFor = (why: string) => [...reserved].flatMap(([name, reason]) => (reason === why ? [`\`${name}\``] : []));
  return [
    "## Reserved parameters",
    "",
    "| Why `spec.parameters` refuses them | Settings |",
    "| --- | --- |",
    ...reasons.map((why) => `| ${why} | ${namesFor(why).join(", ")} |`),
    "",
  ];
}

export function renderReference({ kind, shortName, schema }: Resource, reserved?: ReadonlyMap<string, string>): string {
  const { spec = {}, status = {} } = schema.properties ?? {};
  return [
    "<!-- Generated from src/api by `npm run generate`. -->",
    "",
    `# ${kind} reference`,
    "",
    `\`apiVersion: pgbaton.io/v1alpha1\`, short name \`${shortName}\`. The name starts with a letter, holds no dots, and has at most`,
    `50 characters. \`kubectl explain ${shortName}.spec\` shows the same text.`,
    "",
    "## spec",
    "",
    "| Field | Type | Default | Meaning |",
    "| --- | --- | --- | --- |",
    ...rows(spec, "", true),
    "",
    ...(reserved ? reservedSection(reserved) : []),
    "## status",
    "",
    "| Field | Type | Meaning |",
    "| --- | --- | --- |",
    ...rows(status, "", false),
    "",
  ].join("\n");
}
