// Starting a study, watching it, and reading its result.

import { h } from "/assets/shared/dom.js";
import { card } from "/assets/shared/widgets.js";
import { may } from "../api.js";
import { attempt, field, onSubmit, select } from "../controls/forms.js";
import { Jobs } from "../controls/jobs.js";

const KINDS = {
  risk: {
    name: "Risk",
    asks: "How might the day's cost scatter, and which inputs drive it?",
    example: "method: monte-carlo\nsamples: 500",
  },
  tradeoff: { name: "Trade-offs", asks: "What do lower emissions, a longer battery life or a larger battery cost?" },
  "dump-load": {
    name: "Dump load",
    asks: "Where should a dump load stand, how large, and with what droop?",
    example: "evaluations: 2000",
  },
  "hot-water": {
    name: "Hot water",
    asks: "Is heating water with the surplus cheaper than batteries or gas?",
    example: "dump_load_kw: 600",
  },
  opf: { name: "Optimal power flow", asks: "Which powers, voltages and taps are best on the full AC network?" },
  tariff: { name: "Tariff", asks: "Which hourly prices help the operator without raising the customers' bill?" },
};

function startCard(start) {
  const [asks, options, outcome] = [
    h("p"),
    h("textarea", { name: "options", rows: 3, spellcheck: "false" }),
    h("div.outcome"),
  ];
  const describe = (kind) => {
    asks.textContent = KINDS[kind].asks;
    options.placeholder = KINDS[kind].example ?? "";
  };
  describe("risk");
  const kinds = select(
    { name: "kind", onchange: () => describe(kinds.value) },
    Object.entries(KINDS).map(([kind, { name }]) => [kind, name]),
  );
  const form = h(
    "form.stack",
    { onsubmit: onSubmit((fields) => attempt(outcome, () => start(fields))) },
    h("div.row.fields", field("Study", kinds), asks),
    field("Options as YAML; leave blank for the defaults", options),
    h(
      "div.row",
      h("button.primary", "Start"),
      h("span.note", "It uses the stored forecast for the next 24 h, and moves nothing."),
    ),
  );
  return card("Start a study", form, outcome);
}

export function studiesTab(context, live) {
  const jobs = new Jobs(context, live, {
    takes: (kind) => kind !== "savings",
    nameOf: (kind) => KINDS[kind]?.name ?? kind,
    none: "No study has been run on this site.",
  });
  const start = ({ kind, options }) => jobs.start({ kind, options: options.trim() || null });
  return {
    element: h(
      "div.stack",
      h("div.columns", may(context.me, "operator") && startCard(start), card("Recent studies", jobs.list)),
      jobs.result,
    ),
    close: () => jobs.close(),
    refresh: () => jobs.refresh(),
  };
}
