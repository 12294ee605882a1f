// Starting a study, watching it, and reading its result.

import { Board } from "/assets/shared/charts/board.js";
import { h, patch } from "/assets/shared/dom.js";
import { percent, words } from "/assets/shared/format.js";
import { studyReport } from "/assets/shared/report/study.js";
import { badge, card, empty, table } from "/assets/shared/widgets.js";
import { get, may, send } from "../api.js";
import { attempt, field, onSubmit, select } from "../controls/forms.js";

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
const TONES = { queued: "idle", running: "info", done: "good", failed: "critical", cancelled: "idle" };
const MOST_LISTED = 8;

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

function jobRow(live, { id, kind, status, progress, created_at, error }, { shownId, show, cancel }) {
  const isOpen = status === "queued" || status === "running";
  const name = KINDS[kind]?.name ?? kind;
  return [
    name,
    live.moment(created_at),
    badge(TONES[status], words(status)),
    isOpen
      ? h("div.row.tight.unbroken", h("progress", { value: progress, "aria-label": "Progress" }), percent(progress))
      : h("span.note", error),
    isOpen && cancel
      ? h("button.small", { onclick: () => cancel(id), "data-key": id }, "Cancel")
      : status === "done" &&
        h("button.small", { onclick: () => show(id), "aria-pressed": String(id === shownId) }, "Show"),
  ];
}

export function studiesTab({ me, refresh }, live) {
  const [jobs, outcome, head, foot, board] = [h("div"), h("div.outcome"), h("div.stack"), h("div.stack"), new Board()];
  let wantedId = null;
  let shownId = null;

  function show(id) {
    wantedId = id;
    refresh();
  }

  async function showResult(id) {
    const report = studyReport(live.site, (await get(`/v1/jobs/${id}`)).result);
    shownId = id;
    patch(head, report.head);
    patch(foot, report.foot);
    // Another study's charts must not inherit this one's zoom.
    board.show([]);
    board.show(report.figures);
  }

  const start = async ({ kind, options }) =>
    show((await send("POST", live.path("/studies"), { kind, options: options.trim() || null })).id);
  const cancel =
    may(me, "operator") && ((id) => attempt(outcome, () => send("DELETE", `/v1/jobs/${id}`).then(refresh)));

  return {
    element: h(
      "div.stack",
      h("div.columns", may(me, "operator") && startCard(start), card("Recent studies", outcome, jobs)),
      head,
      board.element,
      foot,
    ),
    close: () => board.close(),
    async refresh() {
      const listed = (await get(live.path("/jobs"))).slice(0, MOST_LISTED);
      const wanted = listed.find(({ id, status }) => status === "done" && id === (wantedId ?? id));
      if (wanted && wanted.id !== shownId) await showResult((wantedId = wanted.id));
      const rows = listed.map((job) => jobRow(live, job, { shownId, show, cancel }));
      const started = live.site.clock === "simulated" ? "Started, in real time" : "Started";
      patch(
        jobs,
        rows.length
          ? table(["Study", started, "Status", "", ""], rows, { right: [4] })
          : empty("No study has been run on this site."),
      );
    },
  };
}
