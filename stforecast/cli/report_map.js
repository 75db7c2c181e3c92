// The map of the nodes, and its scale bar. Both axes are in data.places.unit.

const MAP_HEIGHT = 270;
const MOST_LARGE_DOTS = 300; // more would cover each other
const LONGEST_SCALE_BAR = 0.25; // as a share of the map's width

// `shown` lists the series, `column` is the list's column that colours them, `chosen` may be null.
function drawMap(shown, column, chosen) {
  const { points } = data.places;
  const title = data.nodes.columns[column];
  const values = shown.map((series) => data.nodes.rows[series][column]);
  const colorbar = { thickness: 8, outlinewidth: 0, title: { text: title, side: "right" } };
  if (SHARES.includes(title)) colorbar.tickformat = ".1~%";
  const size = shown.length > MOST_LARGE_DOTS ? 5 : 10;
  const hover = (series, place) => `${nameOf(series)}: ${written(values[place], title)}`;
  const dots = {
    x: shown.map((series) => points[series][0]),
    y: shown.map((series) => points[series][1]),
    customdata: shown,
    text: shown.map(hover).map(plotlyText),
    mode: "markers",
    hoverinfo: "text",
    marker: { size, color: values, colorscale: "Viridis", colorbar },
  };
  const [x, y] = points[chosen] ?? [null, null];
  const circle = { size: 17, symbol: "circle-open", color: RED, line: { width: 2 } };
  const ring = { x: [x], y: [y], mode: "markers", hoverinfo: "skip", marker: circle };
  const layout = layoutOf(MAP_HEIGHT, {
    xaxis: { visible: false },
    yaxis: { visible: false, scaleanchor: "x" },
    margin: { l: 0, r: 0, t: 0, b: 0 },
    showlegend: false,
    hovermode: "closest",
    plot_bgcolor: "#f3f6f9",
    uirevision: "kept", // so that a click does not undo the zoom
  });
  return Plotly.react("map", [dots, ring], layout, PLOTLY_CONFIG);
}

// A bar of a round length, for the map's present zoom.
function drawScale() {
  const map = byId("map");
  const [left, right] = map.layout.xaxis.range;
  const pixels = map.querySelector(".nsewdrag").getBoundingClientRect().width;
  const longest = LONGEST_SCALE_BAR * (right - left);
  const power = 10 ** Math.floor(Math.log10(longest));
  const length = power * [5, 2, 1].find((factor) => factor * power <= longest);
  byId("scale").style.width = `${(pixels * length) / (right - left)}px`;
  byId("scale").textContent = `${written(length)} ${data.places.unit}`;
}
