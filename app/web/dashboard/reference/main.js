// The API reference, drawn from the service's own OpenAPI document.

import { h, patch } from "/assets/shared/dom.js";
import { words } from "/assets/shared/format.js";
import { notice, table } from "/assets/shared/widgets.js";
import { fieldTable, propertyTable, prose, typeOf } from "./schema.js";

const contentList = (content = {}) =>
  Object.entries(content).map(([type, { schema }]) => h("p", typeOf(schema), h("span.note", ` as ${type}`)));

function curl({ method, path, requestBody, security }) {
  const [type] = Object.keys(requestBody?.content ?? {});
  return [
    `curl${method === "GET" ? "" : ` -X ${method}`} '${location.origin}${path}'`,
    (security || path.startsWith("/v1")) && '-H "Authorization: Bearer $EMS_KEY"',
    type && `-H 'Content-Type: ${type}' --data-binary @FILE`,
  ]
    .filter(Boolean)
    .join(" \\\n  ");
}

function operationEntry(operation) {
  const { method, path, summary, description, parameters = [], requestBody, responses = {} } = operation;
  const answers = Object.entries(responses).map(([status, answer]) => [
    status,
    prose(answer.description),
    contentList(answer.content),
  ]);
  return h(
    "details",
    h("summary", h("span.method", { class: method.toLowerCase() }, method), h("code", path), h("span.note", summary)),
    h(
      "div.stack",
      prose(description),
      fieldTable(
        "Parameter",
        parameters.map((parameter) => ({ ...parameter, place: parameter.in })),
      ),
      requestBody && h("div", h("h3", "Body"), prose(requestBody.description), contentList(requestBody.content)),
      table(["Answer", "Meaning", "Body"], answers),
      h("pre", curl(operation)),
    ),
  );
}

const modelEntry = ([name, schema]) =>
  h(
    "details",
    { id: `model-${name}` },
    h("summary", h("code", name)),
    h("div.stack", prose(schema.description), propertyTable(schema) || h("p", typeOf(schema))),
  );

function sectionsOf(spec) {
  const operations = Object.entries(spec.paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, operation]) => ({ ...operation, path, method: method.toUpperCase() })),
  );
  const tagOf = (operation) => operation.tags?.[0] ?? "other";
  const sections = [...new Set(operations.map(tagOf))].map((tag) => ({
    name: words(tag),
    body: [
      prose(spec.tags?.find(({ name }) => name === tag)?.description),
      h("div", operations.filter((operation) => tagOf(operation) === tag).map(operationEntry)),
    ],
  }));
  return [
    ...sections,
    { name: "Models", body: h("div", Object.entries(spec.components?.schemas ?? {}).map(modelEntry)) },
  ];
}

function referencePage(spec) {
  const sections = sectionsOf(spec);
  return [
    h(
      "nav",
      { "aria-label": "Sections" },
      sections.map(({ name }, index) => h("a", { href: `#part-${index}` }, name)),
    ),
    h(
      "div.stack",
      h("header", h("p.eyebrow", `${spec.info.title} ${spec.info.version}`), h("h1", "API reference")),
      prose(spec.info.description),
      sections.map(({ name, body }, index) => h("section.card", { id: `part-${index}` }, h("h2", name), body)),
    ),
  ];
}

function openLinkedEntry() {
  const target = document.getElementById(location.hash.slice(1));
  if (target instanceof HTMLDetailsElement) target.open = true;
  target?.scrollIntoView();
}

const main = document.getElementById("reference");
const answer = await fetch("/openapi.json");
patch(
  main,
  answer.ok
    ? referencePage(await answer.json())
    : notice("critical", "No reference.", `/openapi.json answered ${answer.status}.`),
);
addEventListener("hashchange", openLinkedEntry);
openLinkedEntry();
