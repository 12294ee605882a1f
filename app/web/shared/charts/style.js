// The look that all charts share.

export const INK = "#16202c";
export const MUTED = "#5b6675";
const RULE = "#e6e9ee";
export const ACCENT = "#1f66b3";
export const CRITICAL = "#c62f36";
export const DASHES = ["solid", "dash", "dot", "dashdot", "longdash"];
export const SYMBOLS = ["circle", "square", "diamond", "triangle-up", "cross", "star"];

/** Plotly reads tags in any label, and `%{…}` in some. Every text from a user goes through here. */
export const plain = (text) => String(text).replace(/[&<>%]/g, (sign) => `&#${sign.charCodeAt(0)};`);

export function axis(title, more = {}) {
  return {
    title: { text: plain(title), standoff: 8, font: { size: 12 } },
    gridcolor: RULE,
    zerolinecolor: "#b8bfca",
    automargin: true,
    ticklabelstandoff: 4,
    exponentformat: "none",
    separatethousands: true,
    ...more,
  };
}

/** A dashed line across the chart at a value of y. */
export const level = (y) => ({
  type: "line",
  xref: "paper",
  x0: 0,
  x1: 1,
  y0: y,
  y1: y,
  line: { color: CRITICAL, width: 1, dash: "dash" },
});

const levelLabel = (y, text) => ({
  xref: "paper",
  x: 1,
  y,
  text: plain(text),
  xanchor: "right",
  yanchor: "bottom",
  showarrow: false,
  font: { size: 11, color: CRITICAL },
});

/** Two limits on y, drawn and named. The unseen frame leaves some room around them. */
export function limits(low, high, unit) {
  const room = (high - low) / 8;
  const frame = { ...level(low - room), type: "rect", y1: high + room, line: { width: 0 } };
  const label = (y, name) => levelLabel(y, `${name} limit ${+y.toFixed(3)} ${unit}`);
  return { shapes: [level(low), level(high), frame], annotations: [label(low, "lower"), label(high, "upper")] };
}

/** A line up the chart at a value of x. */
export const upright = (x, line) => ({ type: "line", yref: "paper", x0: x, x1: x, y0: 0, y1: 1, line });

export const topLabel = (x, text, more = {}) => ({
  x,
  yref: "paper",
  y: 1,
  yanchor: "bottom",
  text: plain(text),
  showarrow: false,
  font: { size: 11, color: MUTED },
  ...more,
});

export const isNarrow = () => innerWidth < 600;

export const baseLayout = () => ({
  font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: MUTED },
  margin: isNarrow() ? { l: 52, r: 4, t: 20, b: 28 } : { l: 76, r: 16, t: 20, b: 28 },
  paper_bgcolor: "rgba(0,0,0,0)",
  plot_bgcolor: "rgba(0,0,0,0)",
  // On a touch screen, a drag over a chart must scroll the page.
  dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
  showlegend: true,
  legend: {
    orientation: "h",
    x: 0,
    y: 0,
    yref: "container",
    yanchor: "bottom",
    traceorder: "normal",
    font: { color: INK },
  },
  hoverlabel: { bgcolor: "#ffffff", bordercolor: RULE, font: { color: INK }, namelength: 40 },
});
