// Starting a study, watching it, and reading its result.

import { h } from "/assets/shared/dom.js";
import { card } from "/assets/shared/widgets.js";
import { may } from "../api.js";
import { attempt, field, onSubmit, select } from "../controls/forms.js";
import { historyFields, historyRequest } from "../controls/history-choice.js";
import { Jobs } from "../controls/jobs.js";

const KINDS = {
  risk: {
    name: "Risk",
    asks: "How might the day's cost scatter, and which inputs drive it?",
    example: "method: monte-carlo\nsamples: 500",
  },
  tradeoff: {
    name: "Trade-offs",
    asks: "What do lower emissions or a longer battery life cost, and which sizes of battery and solar pay best?",
    example: "replay: true\ncapacities_kwh: [0, 250, 500]\nsolar_sizes_kw: [50, 100, 150]",
  },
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

const ON_FORECAST = "It uses the stored forecast for the next 24 h, and moves nothing.";
const ON_HISTORY = "It replays those days at every size, which takes minutes, and moves nothing.";

/** The service reads the options. This only tells whether to offer it a history. */
const asksForReplay = (kind, options) => kind === "tradeoff" && /^[^#\n]*\breplay["']?\s*:\s*true\b/im.test(options);

function startCard(start) {
  const [asks, options, history, uses, outcome] = [
    h("p"),
    h("textarea", { name: "options", rows: 3, spellcheck: "false", oninput: () => describe(kinds.value) }),
    h("div.row.fields"),
    h("span.note"),
    h("div.outcome"),
  ];
  const describe = (kind) => {
    asks.textContent = KINDS[kind].asks;
    options.placeholder = KINDS[kind].example ?? "";
    const replays = asksForReplay(kind, options.value);
    uses.textContent = replays ? ON_HISTORY : ON_FORECAST;
    if (replays !== history.hasChildNodes()) history.replaceChildren(...(replays ? historyFields().flat() : []));
    history.hidden = !replays;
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
    history,
    h("div.row", h("button.primary", "Start"), uses),
  );
  return card("Start a study", form, outcome);
}

export function studiesTab(context, live) {
  const jobs = new Jobs(context, live, {
    takes: (kind) => kind !== "savings",
    nameOf: (kind) => KINDS[kind]?.name ?? kind,
    none: "No study has been run on this site.",
  });
  const start = async ({ kind, options, ...history }) =>
    jobs.start({ kind, options: options.trim() || null, ...(await historyRequest(live, history)) });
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
