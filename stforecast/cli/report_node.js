// The view of one series: its chart, the parts of its forecast, its values and its faults.

const PARTS_HEIGHT = 250;

// A wild value is drawn at the edge of the readings, where it does not flatten them.
function faultMarks(series) {
  const own = data.faults[series];
  const faults = own ? own.last.slice(own.firstDrawn) : [];
  if (!faults.length) return [];
  const seen = data.readings[series].filter((value) => value !== null);
  const low = seen.length ? Math.min(...seen) : -Infinity;
  const high = seen.length ? Math.max(...seen) : Infinity;
  const trace = {
    name: "faults",
    x: faults.map(([time]) => time),
    y: faults.map(([, value]) => Math.min(Math.max(value, low), high)),
    text: faults.map(([, value, kind]) => `${kind}: ${written(value)}`),
    mode: "markers",
    hovertemplate: "%{text}<extra></extra>",
    marker: { color: RED, symbol: "x" },
  };
  return [trace];
}

function addSeriesChart(parent, series) {
  const readings = data.readings[series];
  const lines = [{ name: "readings", style: "readings", x: data.times, y: readings }];
  const limit = data.limits?.[series] ?? null;
  if (limit !== null) {
    const x = [...data.times, ...data.ahead];
    lines.push({ name: "limit", style: "level", x, y: x.map(() => limit) });
  }
  if (data.frames.forecast) {
    const own = (name) => data.frames[name]?.[series];
    const more = { lower: own("lower"), upper: own("upper"), chance: own("chance") };
    lines.push({ name: "forecast", style: "forecast", x: data.ahead, y: own("forecast"), ...more });
  }
  const gaps = readings.includes(null) ? "The dark line breaks at missing or faulty readings." : "";
  const title = data.frames.forecast ? "Readings and forecast" : "Readings";
  const chart = { title, lines, caption: `${data.caption} ${gaps}`, zooms: true };
  addChart(parent, chart, faultMarks(series)).id = "chart";
}

function addLevelChart(parent, series) {
  const { title, times, lines } = data.levels;
  const line = { name: "level", style: "readings", x: times, y: lines[series] };
  addChart(parent, { title, lines: [line] });
}

function addParts(parent, series) {
  const level = data.parts.find(([name]) => name === "level")?.[1][series];
  const parts = data.parts.filter(([name]) => name !== "level");
  if (!parts.length) return;
  const base = level && new Set(level).size === 1 ? ` of ${written(level[0])}` : "";
  const section = add(parent, "div", undefined, "section");
  add(section, "h3", `What moves the forecast from its level${base}`);
  const plot = add(section, "div", undefined, "plot");
  plot.id = "parts";
  const bars = parts.map(([name, lines]) => {
    return { type: "bar", name: plotlyText(name), x: data.ahead, y: lines[series] };
  });
  Plotly.newPlot(plot, bars, layoutOf(PARTS_HEIGHT, { barmode: "relative" }), PLOTLY_CONFIG);
}

// A row for each time that is forecast, or for each reading on a page without forecasts.
function valuesOf(series) {
  const readings = data.readings[series];
  const frames = Object.values(data.frames);
  if (!frames.length) {
    return { columns: ["time", "reading"], rows: data.times.map((time, row) => [time, readings[row]]) };
  }
  // A backtest's forecasts end with its readings.
  const hasReadings = data.ahead.at(-1) === data.times.at(-1);
  const offset = data.times.length - data.ahead.length;
  const rows = data.ahead.map((time, row) => {
    const reading = hasReadings ? [readings[offset + row]] : [];
    return [time, ...reading, ...frames.map((lines) => lines[series][row])];
  });
  const columns = ["time", ...(hasReadings ? ["reading"] : []), ...Object.keys(data.frames)];
  return { columns, rows };
}

function addFaults(parent, series) {
  if (!data.faults[series]) return;
  const { count, last, firstDrawn } = data.faults[series];
  const listed = last.length < count ? `The last ${last.length} are listed.` : "";
  const table = {
    title: `${counted(count, "faulty reading")} ${data.faultSpan}`,
    caption: `${listed} The chart, over its whole length, marks ${last.length - firstDrawn} of them.`,
    columns: ["time", "value", "kind"],
    rows: [...last].reverse(),
  };
  addTable(parent, table).id = "faults";
}

function addSeries(parent, series) {
  addSeriesChart(parent, series);
  if (data.levels) addLevelChart(parent, series);
  addParts(parent, series);
  addTable(parent, { title: "The values as a table", ...valuesOf(series), isFolded: true }).id = "values";
  addFaults(parent, series);
}
