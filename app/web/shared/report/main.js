// Fills a report's page from the result that it holds.

import { Board } from "../charts/board.js";
import { h } from "../dom.js";
import { weatherCredit } from "../widgets.js";
import { planReport, simulationReport } from "./operation.js";
import { studyReport } from "./study.js";

const { kind, site, result } = JSON.parse(document.getElementById("content").textContent);
const { head, figures, foot } = ({ plan: planReport, simulation: simulationReport }[kind] ?? studyReport)(site, result);
const board = new Board();
const hint = h("p.note.hint", "Drag across a chart to zoom, and double-click to see all of it again.");
document.querySelector("header").append(weatherCredit(site) || "");
document.getElementById("report").append(h("div.stack", head), board.element, h("div.stack", foot, hint));
board.show(figures);
