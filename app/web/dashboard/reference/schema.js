// JSON Schema, in words.

import { h } from "/assets/shared/dom.js";
import { table } from "/assets/shared/widgets.js";

const BOUNDS = { minimum: "≥", exclusiveMinimum: ">", maximum: "≤", exclusiveMaximum: "<" };
// Bounds this large only keep arithmetic finite, and tell a reader nothing.
const HUGE = 1e9;

const between = (parts, separator) => parts.flatMap((part, index) => (index ? [separator, part] : [part]));

/** Paragraphs, with `code` in back quotes. */
export const prose = (text) =>
  (text?.split(/\n\s*\n/) ?? []).map((paragraph) =>
    h(
      "p",
      paragraph.split("`").map((part, index) => (index % 2 ? h("code", part) : part)),
    ),
  );

export function typeOf(schema = {}) {
  if (schema.$ref) {
    const name = schema.$ref.split("/").at(-1);
    return h("a", { href: `#model-${name}` }, name);
  }
  const choices = schema.anyOf ?? schema.oneOf;
  if (choices) return between(choices.map(typeOf), " or ");
  if (schema.enum || "const" in schema)
    return between(
      (schema.enum ?? [schema.const]).map((value) => h("code", JSON.stringify(value))),
      ", ",
    );
  if (schema.type === "array") return schema.items ? ["list of ", typeOf(schema.items)] : "list";
  if (typeof schema.additionalProperties === "object") return ["map of names to ", typeOf(schema.additionalProperties)];
  const bounds = Object.entries(BOUNDS).filter(([key]) => Math.abs(schema[key]) < HUGE);
  return [
    schema.format === "binary" ? "file" : (schema.type ?? "any"),
    bounds.map(([key, sign]) => ` ${sign} ${schema[key]}`),
  ];
}

/** Each field is {name, place, required, schema, description}. */
export function fieldTable(heading, fields) {
  const rows = fields.map(({ name, place, required, schema, description }) => [
    [h("code", name), place && h("span.note", ` in ${place}`)],
    typeOf(schema),
    required ? "required" : schema?.default != null && h("code", JSON.stringify(schema.default)),
    prose(description ?? schema?.description),
  ]);
  return rows.length > 0 && table([heading, "Type", "Default", "Meaning"], rows);
}

export const propertyTable = ({ properties = {}, required = [] }) =>
  fieldTable(
    "Field",
    Object.entries(properties).map(([name, schema]) => ({ name, schema, required: required.includes(name) })),
  );
