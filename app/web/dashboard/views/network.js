// The network view: the one-line diagram, the voltage profile and the droop lines.

import { Board } from "/assets/shared/charts/board.js";
import { h, patch } from "/assets/shared/dom.js";
import { isKnown, number, percent, words } from "/assets/shared/format.js";
import { notice, tiles } from "/assets/shared/widgets.js";
import { diagram, diagramKey } from "../network/diagram.js";
import { droopFigure, voltageProfile } from "../network/figures.js";
import { layOut } from "../network/layout.js";
import { networkOf } from "../network/model.js";
import { assetState, presentKw } from "../parts/states.js";

function extremes({ buses, links }, lossKw) {
  const byVoltage = [...buses.values()]
    .filter((bus) => isKnown(bus.voltagePu))
    .sort((one, other) => one.voltagePu - other.voltagePu);
  if (!byVoltage.length) return null;
  const [heaviest] = links.filter((link) => isKnown(link.loading)).sort((one, other) => other.loading - one.loading);
  const voltage = (label, { id, voltagePu, state, lowPu, highPu }) => ({
    label,
    value: number(voltagePu, 3),
    unit: "pu",
    note: `Bus ${id}; limits ${lowPu} to ${highPu} pu`,
    tone: state === "outside" && "critical",
  });
  return tiles([
    voltage("Lowest voltage", byVoltage[0]),
    voltage("Highest voltage", byVoltage.at(-1)),
    heaviest && {
      label: "Heaviest loading",
      value: percent(heaviest.loading),
      note: `${words(heaviest.kind)} “${heaviest.id}”`,
      tone: heaviest.state === "over" && "critical",
    },
    isKnown(lossKw) && { label: "Losses", value: number(lossKw), unit: "kW" },
  ]);
}

function diagramCard(live, layout, roomPx) {
  const { site, setpoints } = live;
  const basis = live.inShadow ? "the advice of " : "";
  const source = setpoints
    ? `Powers are measured; voltages and loadings are from the power flow of ${basis}${live.moment(setpoints.time)}`
    : "Voltages come with the first dispatch";
  const behind = site.inverters?.length ? ", with a DC side behind each shared inverter" : "";
  return h(
    "section.card",
    { "aria-label": "One-line diagram" },
    h(
      "header",
      h("h2", "One-line diagram"),
      h("p.note", site.network ? source : `The site describes no network, so it is one bus${behind}`),
    ),
    diagram(layout, (asset) => ({ powerKw: presentKw(live, asset), state: assetState(live, asset) }), roomPx),
    site.network && diagramKey(),
  );
}

export function networkTab(context, live) {
  const [figures, drawing, board] = [h("div.stack"), h("div"), new Board()];
  return {
    element: h("div.stack", figures, drawing, board.element),
    close: () => board.close(),
    refresh() {
      const { site, setpoints } = live;
      const network = networkOf(site, setpoints?.expected ?? {}, (inverter) => presentKw(live, inverter));
      const layout = layOut(network);
      const worst = extremes(network, live.expected("site.loss_kw"));
      const caveat = "Voltages, loadings and losses are those that the advice would bring, not the plant's.";
      patch(figures, worst && live.inShadow && notice("shadow", "As advised.", caveat), worst);
      patch(drawing, diagramCard(live, layout, drawing.clientWidth));
      board.show([
        site.network && voltageProfile(layout, site.network),
        droopFigure(site, setpoints?.values ?? {}, (point) => live.measured(point), live.inShadow),
      ]);
    },
  };
}
