"use strict";
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const config = { responsive: true, displayModeBar: false };
const [ink, blue, red] = ["#39434f", "#1868b7", "#d1342b"];
let chosen = 0;

// Plotly reads markup in its labels, so a user's text is escaped. The page itself gets only text.
const label = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");

function add(parent, tag, text) {
  const element = parent.appendChild(document.createElement(tag));
  if (text !== undefined) element.textContent = text;
  return element;
}

function shown(value, column) {
  if (typeof value !== "number") return value ?? "";
  if (column === "coverage" || column === "missing") return `${(100 * value).toFixed(1)}%`;
  const digits = Math.abs(value) < 1000 ? { maximumSignificantDigits: 4 } : { maximumFractionDigits: 0 };
  return value.toLocaleString("en", digits);
}

function fill(table, columns, rows) {
  table.replaceChildren();
  const head = add(add(table, "thead"), "tr");
  columns.forEach((column) => add(head, "th", column));
  const body = add(table, "tbody");
  return rows.map((cells) => {
    const row = add(body, "tr");
    cells.forEach((cell, place) => add(row, "td", shown(cell, columns[place])));
    return row;
  });
}

function layout(height, more) {
  const legend = { orientation: "h", x: 0, y: 1, yanchor: "bottom" };
  const margin = { l: 55, r: 10, t: 30, b: 40 };
  return { height, margin, legend, hovermode: "x unified", font: { family: "system-ui, sans-serif" }, ...more };
}

function drawChart(node) {
  const { forecast, lower, upper } = data.frames;
  const line = (x, y, name, color) => ({ x, y, name, mode: x.length > 1 ? "lines" : "markers", line: { color, width: 1.5 } });
  const traces = [];
  if (lower) {
    // One outline for each stretch, so that a gap stays empty.
    const [x, y] = [[], []];
    for (let start = 0, stop = 0; start < data.ahead.length; start = ++stop) {
      while (stop < data.ahead.length && lower[node][stop] !== null) stop++;
      const times = data.ahead.slice(start, stop);
      x.push(...times, ...[...times].reverse(), null);
      y.push(...lower[node].slice(start, stop), ...upper[node].slice(start, stop).reverse(), null);
    }
    traces.push({ x, y, name: "interval", mode: "lines", fill: "toself", fillcolor: "#1868b72e", line: { width: 1, color: "#1868b72e" }, hoverinfo: "skip" });
  }
  const faults = data.faults[node] ?? [];
  const faulty = new Set(faults.map(([time]) => time));
  const readings = data.readings[node].map((value, row) => (faulty.has(data.times[row]) ? null : value));
  const lone = readings.map((_, row) => (readings[row - 1] == null && readings[row + 1] == null ? 3 : 0));
  const dots = lone.some((size, row) => size && readings[row] !== null) ? { mode: "lines+markers", marker: { size: lone, line: { width: 0 } } } : {};
  traces.push({ ...line(data.times, readings, "readings", ink), ...dots });
  if (forecast) traces.push(line(data.ahead, forecast[node], "forecast", blue));
  if (faults.length) {
    // A wild value is drawn at the edge, where it does not flatten the rest.
    const seen = readings.filter((value) => value !== null);
    const [low, high] = seen.length ? [Math.min(...seen), Math.max(...seen)] : [-Infinity, Infinity];
    const y = faults.map(([, value]) => Math.min(Math.max(value, low), high));
    const text = faults.map(([, value, kind]) => `${kind}: ${shown(value)}`);
    traces.push({ x: faults.map(([time]) => time), y, text, name: "faults", mode: "markers", hoverinfo: "text", marker: { color: red, symbol: "x" } });
  }
  Plotly.react("chart", traces, layout(360, { showlegend: true }), config);
  byId("faulty").hidden = !faults.length;
  fill(byId("faults"), ["time", "value", "kind"], faults.slice(-20).reverse());
}

function drawParts(node) {
  const { level, ...parts } = data.parts;
  if (!Object.keys(parts).length) return;
  byId("explained").hidden = false;
  const base = level && new Set(level[node]).size === 1 ? ` of ${shown(level[node][0])}` : "";
  byId("explained").firstChild.textContent = `What moves the forecast from its level${base}`;
  const traces = Object.entries(parts).map(([name, lines]) => ({ type: "bar", name: label(name), x: data.ahead, y: lines[node] }));
  Plotly.react("parts", traces, layout(250, { barmode: "relative", showlegend: true }), config);
}

function drawMap(place) {
  const [x, y] = [0, 1].map((axis) => data.places.points.map((point) => point[axis]));
  const colorbar = { thickness: 8, outlinewidth: 0, title: { text: data.nodes.columns[place], side: "right" } };
  const marker = { size: x.length > 300 ? 5 : 10, color: data.nodes.data.map((row) => row[place]), colorscale: "Viridis", colorbar };
  const ring = { size: 17, symbol: "circle-open", color: red, line: { width: 2 } };
  const traces = [
    { x, y, text: data.names.map(label), mode: "markers", hoverinfo: "text", marker },
    { x: [x[chosen]], y: [y[chosen]], mode: "markers", hoverinfo: "skip", marker: ring },
  ];
  const axes = { xaxis: { visible: false }, yaxis: { visible: false, scaleanchor: "x", scaleratio: data.places.ratio } };
  const frame = { ...axes, showlegend: false, hovermode: "closest", plot_bgcolor: "#f3f6f9", uirevision: 1, margin: { l: 0, r: 0, t: 0, b: 0 } };
  return Plotly.react("map", traces, layout(270, frame), config);
}

const columns = ["node", ...data.nodes.columns];
const cells = data.nodes.data.map((row, node) => [data.names[node], ...row]);
const rows = fill(byId("nodes"), columns, cells);
let coloured = Math.min(1, data.nodes.columns.length - 1);

function choose(node) {
  rows[chosen].removeAttribute("aria-current");
  rows[(chosen = node)].setAttribute("aria-current", "true");
  byId("name").textContent = data.names[node];
  drawChart(node);
  drawParts(node);
  if (data.places) drawMap(coloured);
}

function sortBy(head, place) {
  const order = head.getAttribute("aria-sort");
  const sign = order === "descending" || (!order && !place) ? 1 : -1;
  for (const other of head.parentNode.children) other.removeAttribute("aria-sort");
  head.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const names = new Intl.Collator("en", { numeric: true });
  const compare = (a, b) => (a === null) - (b === null) || sign * (place ? a - b : names.compare(a, b));
  const sorted = [...rows.keys()].sort((a, b) => compare(cells[a][place], cells[b][place]));
  byId("nodes").tBodies[0].append(...sorted.map((node) => rows[node]));
  if (data.places && place) drawMap((coloured = place - 1));
}

function pressable(element, action) {
  element.tabIndex = 0;
  element.onclick = action;
  element.onkeydown = (event) => event.key === "Enter" && action();
}

for (const [name, text] of Object.entries(data.facts)) {
  add(byId("facts"), "dt", name);
  add(byId("facts"), "dd", text);
}
if (data.table) fill(byId("scores"), data.table.columns, data.table.data);
byId("notes").hidden = !data.notes.length;
byId("notes").firstChild.textContent = `${data.notes.length} note${data.notes.length > 1 ? "s" : ""}`;
data.notes.forEach((note) => add(byId("notes").lastChild, "li", note));
rows.forEach((row, node) => {
  row.firstChild.title = data.names[node];
  pressable(row, () => choose(node));
});
byId("nodes").querySelectorAll("th").forEach((head, place) => pressable(head, () => sortBy(head, place)));
byId("filter").oninput = ({ target }) => {
  rows.forEach((row, node) => (row.hidden = !data.names[node].toLowerCase().includes(target.value.toLowerCase())));
};
if (data.places) {
  byId("map").hidden = false;
  drawMap(coloured).then((map) =>
    map.on("plotly_click", ({ points }) => {
      choose(points[0].pointIndex);
      rows[chosen].scrollIntoView({ block: "nearest" });
    }),
  );
}
choose(0);
