// A site's recent jobs, to watch and to cancel, and the result of the one that is chosen.

import { Board } from "/assets/shared/charts/board.js";
import { h, patch } from "/assets/shared/dom.js";
import { percent, words } from "/assets/shared/format.js";
import { studyReport } from "/assets/shared/report/study.js";
import { badge, empty, table } from "/assets/shared/widgets.js";
import { get, may, send } from "../api.js";
import { attempt } from "./forms.js";

const TONES = { queued: "idle", running: "info", done: "good", failed: "critical", cancelled: "idle" };
const MOST_LISTED = 8;

export const isOpen = ({ status }) => status === "queued" || status === "running";

export const progressOf = ({ progress }) =>
  h("div.row.tight.unbroken", h("progress", { value: progress, "aria-label": "Progress" }), percent(progress));

export class Jobs {
  /** Where a refusal to cancel is told, and then the table. */
  list = h("div.stack.jobs");
  result = h("div.stack");
  #parts = { outcome: h("div.outcome"), rows: h("div"), head: h("div.stack"), foot: h("div.stack") };
  #board = new Board();
  #context;
  #live;
  #options;
  #wantedId = null;
  #shownId = null;

  /** `takes(kind)` picks the jobs, `nameOf(kind)` names one, and `none` is said where there is none. */
  constructor(context, live, options) {
    [this.#context, this.#live, this.#options] = [context, live, options];
    const { outcome, rows, head, foot } = this.#parts;
    this.list.append(outcome, rows);
    this.result.append(head, this.#board.element, foot);
    this.result.hidden = true;
  }

  /** Its result takes the place of the one that is shown, once it is done. */
  async start(request) {
    await send("POST", this.#live.path("/studies"), request);
    this.#show(null);
  }

  close() {
    this.#board.close();
  }

  /** Returns the jobs, newest first. */
  async refresh() {
    const { takes, none } = this.#options;
    const listed = (await get(this.#live.path("/jobs"))).filter(({ kind }) => takes(kind));
    const wanted = listed.find(({ id, status }) => status === "done" && id === (this.#wantedId ?? id));
    if (wanted && wanted.id !== this.#shownId) await this.#draw(wanted.id);
    const rows = listed.slice(0, MOST_LISTED).map((job) => this.#row(job));
    const started = this.#live.site.clock === "simulated" ? "Started, in real time" : "Started";
    const header = ["Study", started, "Status", "", ""];
    patch(this.#parts.rows, rows.length ? table(header, rows, { right: [4], stacked: true }) : empty(none));
    return listed;
  }

  cancelButton({ id }) {
    const { me, refresh } = this.#context;
    const onclick = () => attempt(this.#parts.outcome, () => send("DELETE", `/v1/jobs/${id}`).then(refresh));
    return may(me, "operator") && h("button.small", { onclick, "data-key": id }, "Cancel");
  }

  /** With null, the latest that is done. */
  #show(id) {
    this.#wantedId = id;
    return this.#context.refresh();
  }

  async #draw(id) {
    const report = studyReport(this.#live.site, (await get(`/v1/jobs/${id}`)).result);
    this.#shownId = id;
    this.result.hidden = false;
    patch(this.#parts.head, report.head);
    patch(this.#parts.foot, report.foot);
    // Another study's charts must not inherit this one's zoom.
    this.#board.show([]);
    this.#board.show(report.figures);
  }

  #row(job) {
    const { id, kind, status, created_at, error } = job;
    const onclick = () => this.#show(id).then(() => this.result.scrollIntoView());
    const show = { onclick, "aria-pressed": String(id === this.#shownId) };
    return [
      this.#options.nameOf(kind),
      this.#live.moment(created_at),
      badge(TONES[status], words(status)),
      isOpen(job) ? progressOf(job) : error && h("span.note", error),
      isOpen(job) ? this.cancelButton(job) : status === "done" && h("button.small", show, "Show"),
    ];
  }
}
