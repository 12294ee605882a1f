// What is shown of a study, in a report and on the dashboard alike: its head, figures and foot.

import { resultFigures } from "../charts/operation.js";

export function studyReport(site, result) {
  return { head: [], figures: resultFigures(site, result), foot: [] };
}
