// Charts of lines. A line has a name, a style, x and y, and perhaps lower and upper bounds.

const PLOTLY_CONFIG = { responsive: true, displayModeBar: false };
const RED = "#d1342b";
const BAND = "rgba(24, 104, 183, 0.18)";
const STYLES = {
  readings: { color: "#39434f", width: 1.5 },
  forecast: { color: "#1868b7", width: 2 },
  reference: { color: "#c77700", width: 1.5, dash: "dot" },
  level: { color: RED, width: 1.5, dash: "dash" },
};
const CHART_HEIGHT = 310;
const PIXELS_PER_STEP = 4; // with fewer, the ups and downs of a line merge into a block
const FEWEST_STEPS_TO_HIDE = 20; // a chart that is hardly too long is shown whole
const MOST_STEPS_WITH_OWN_TICKS = 12; // on so short an axis, Plotly would mark half steps

function layoutOf(height, more) {
  return {
    height,
    margin: { l: 45, r: 10, t: 28, b: 40 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    showlegend: true,
    hovermode: "x unified",
    dragmode: isNarrow() ? false : "zoom", // on a phone, a drag has to scroll the page
    font: { family: "system-ui, sans-serif" },
    ...more,
  };
}

// One outline for each stretch with bounds, so that a gap stays empty.
function bandTrace({ x: times, lower, upper }) {
  const x = [];
  const y = [];
  let start = 0;
  while (start < times.length) {
    let stop = start;
    while (stop < times.length && lower[stop] !== null) stop++;
    const stretch = times.slice(start, stop);
    x.push(...stretch, ...[...stretch].reverse(), null);
    y.push(...lower.slice(start, stop), ...upper.slice(start, stop).reverse(), null);
    start = stop + 1;
  }
  const look = { mode: "lines", fill: "toself", fillcolor: BAND, line: { width: 1, color: BAND } };
  return { x, y, name: "interval", hoverinfo: "skip", ...look };
}

function hoverText({ name, y, lower, upper, chance }, row) {
  let text = `${plotlyText(name)}: ${written(y[row])}`;
  if (lower) text += `<br>interval: ${written(lower[row])} to ${written(upper[row])}`;
  if (chance?.[row] != null) text += `<br>chance: ${written(chance[row], "chance")}`;
  return text;
}

function lineTrace(line) {
  const { x, y } = line;
  const style = STYLES[line.style];
  const text = y.map((_, row) => hoverText(line, row));
  const hover = { text, hovertemplate: "%{text}<extra></extra>" };
  const trace = { x, y, name: plotlyText(line.name), mode: "lines", line: style, ...hover };
  // A value between two gaps makes no line, and so gets a dot.
  const isLone = y.map((value, row) => value !== null && y[row - 1] == null && y[row + 1] == null);
  if (!isLone.includes(true)) return trace;
  const size = isLone.map((lone) => (lone ? 5 : 0));
  return { ...trace, mode: "lines+markers", marker: { size, color: style.color, line: { width: 0 } } };
}

// The range of the values between two times, with a margin.
function rangeWithin(lines, first, last) {
  let low = Infinity;
  let high = -Infinity;
  for (const line of lines) {
    for (const values of [line.y, line.lower ?? [], line.upper ?? []]) {
      values.forEach((value, row) => {
        if (value === null || line.x[row] < first || line.x[row] > last) return;
        low = Math.min(low, value);
        high = Math.max(high, value);
      });
    }
  }
  const margin = 0.05 * (high - low);
  return high > low ? [low - margin, high + margin] : null;
}

// Shows the end of a long chart, and adds buttons that move through the rest.
function zoomToEnd(plot, bar, lines) {
  const times = [...new Set(lines.flatMap((line) => line.x))].sort((a, b) => (a > b) - (a < b));
  const lastReading = lines[0].x.at(-1);
  const stepsAhead = times.filter((time) => time > lastReading).length;
  const width = Math.max(Math.round(plot.clientWidth / PIXELS_PER_STEP), 2 * stepsAhead);
  if (times.length < width + FEWEST_STEPS_TO_HIDE) return;

  let stop = times.length;
  const earlier = addButton(bar, "Earlier", () => show(stop - width));
  const later = addButton(bar, "Later", () => show(stop + width));
  addButton(bar, "All", () => {
    earlier.disabled = later.disabled = false;
    Plotly.relayout(plot, { "xaxis.autorange": true, "yaxis.autorange": true });
  });

  function show(wantedStop) {
    stop = Math.min(Math.max(wantedStop, width), times.length);
    earlier.disabled = stop === width;
    later.disabled = stop === times.length;
    const span = [times[stop - width], times[stop - 1]];
    const range = rangeWithin(lines, ...span);
    const vertical = range ? { "yaxis.range": range } : { "yaxis.autorange": true };
    Plotly.relayout(plot, { "xaxis.range": span, ...vertical });
  }
  show(stop);
}

// Returns the element that Plotly draws in. `marks` are further traces.
function addChart(parent, { title, caption, lines, xTitle, zooms }, marks = []) {
  const section = add(parent, "div", undefined, "section");
  const bar = add(section, "div", undefined, "bar");
  add(bar, "h3", title);
  const plot = add(section, "div", undefined, "plot");
  addCaption(section, caption);

  const bands = lines.filter((line) => line.lower).map(bandTrace);
  const xaxis = { title: { text: xTitle ?? "" } };
  if (xTitle && lines[0].x.length <= MOST_STEPS_WITH_OWN_TICKS) xaxis.dtick = 1;
  // Errors and levels are compared by their size, so their axis starts at zero.
  const yaxis = { automargin: true, rangemode: zooms ? "normal" : "tozero" };
  const layout = layoutOf(CHART_HEIGHT, { xaxis, yaxis });
  Plotly.newPlot(plot, [...bands, ...lines.map(lineTrace), ...marks], layout, PLOTLY_CONFIG);
  if (zooms) zoomToEnd(plot, bar, lines);
  return plot;
}
