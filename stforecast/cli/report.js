// The page as a whole: what is chosen, the list of the nodes, and the buttons.
// _report.py puts the other scripts before this one.

const features = [...new Set(data.overviews.map((overview) => overview.feature))];
const state = {
  feature: features[0],
  variant: null, // such as the sum or the mean; null is the feature's first
  series: null, // null is the whole network
  mapColumn: data.nodes.columns.indexOf(data.colouredBy),
};
const listCells = data.nodes.rows.map((row, series) => [nameOf(series), ...row]);
const listRows = fillTable(byId("nodes"), ["node", ...data.nodes.columns], listCells);

const hasChosenFeature = (series) => data.series[series].feature === state.feature;

function updateMap() {
  const shown = [...data.series.keys()].filter(hasChosenFeature);
  return data.places && drawMap(shown, state.mapColumn, state.series);
}

function showOverview(content) {
  const own = data.overviews.filter((overview) => overview.feature === state.feature);
  const chosen = own.find((overview) => overview.variant === state.variant) ?? own[0];
  for (const { variant } of own.length > 1 ? own : []) {
    const button = addButton(byId("variants"), variant, () => show({ variant }));
    button.setAttribute("aria-pressed", variant === chosen.variant);
  }
  addOverview(content, chosen);
}

function show(changes) {
  listRows[state.series]?.removeAttribute("aria-current");
  Object.assign(state, changes);
  listRows[state.series]?.setAttribute("aria-current", "true");

  const isOverview = state.series === null;
  const content = byId("content");
  content.querySelectorAll(".plot").forEach((plot) => Plotly.purge(plot));
  content.replaceChildren();
  byId("variants").replaceChildren();
  byId("home").hidden = isOverview;
  byId("name").textContent = isOverview ? "Whole network" : nameOf(state.series);
  if (isOverview) showOverview(content);
  else addSeries(content, state.series);
  return updateMap();
}

function openSeries(series) {
  show({ series });
  const view = byId("view");
  if (isNarrow() || view.getBoundingClientRect().top < 0) view.scrollIntoView();
}

// An open node stays open, if it has the feature.
function chooseFeature(feature) {
  const node = data.series[state.series]?.id;
  const series = data.series.findIndex((other) => other.id === node && other.feature === feature);
  show({ feature, variant: null, series: series < 0 ? null : series });
  filterList();
}

function filterList() {
  const wanted = byId("filter").value.trim().toLowerCase();
  listRows.forEach((row, series) => {
    row.hidden = !hasChosenFeature(series) || !nameOf(series).toLowerCase().includes(wanted);
  });
}

// Names are first sorted from A on, and numbers from the largest on. Empty cells come last.
function sortList(head, column) {
  const isName = column === 0;
  const order = head.getAttribute("aria-sort");
  const ascends = order ? order === "descending" : isName;
  for (const other of head.parentNode.children) other.removeAttribute("aria-sort");
  head.setAttribute("aria-sort", ascends ? "ascending" : "descending");

  const alphabet = new Intl.Collator("en", { numeric: true });
  function compare(a, b) {
    if (a === null || b === null) return (a === null) - (b === null);
    const difference = isName ? alphabet.compare(a, b) : a - b;
    return ascends ? difference : -difference;
  }
  const sorted = [...listRows.keys()].sort((a, b) => compare(listCells[a][column], listCells[b][column]));
  byId("nodes").tBodies[0].append(...sorted.map((series) => listRows[series]));
  if (isName) return;
  state.mapColumn = column - 1;
  updateMap();
}

// One file for all series. `tableOf` gives the columns and rows of one.
function downloadAll(fileName, tableOf) {
  const keys = ["id"];
  if (data.series.some((series) => series.name)) keys.push("name");
  if (state.feature) keys.push("feature");
  const rows = data.series.flatMap((labels, series) => {
    return tableOf(series).rows.map((row) => [...keys.map((key) => labels[key]), ...row]);
  });
  download(fileName, ["node", ...keys.slice(1), ...tableOf(0).columns], rows);
}

function fillDefinitions(list, texts) {
  for (const [name, text] of Object.entries(texts)) {
    add(list, "dt", name);
    add(list, "dd", text);
  }
}

function setUpTexts() {
  byId("subtitle").textContent = data.subtitle;
  byId("about").hidden = !Object.keys(data.facts).length;
  fillDefinitions(byId("facts"), data.facts);
  fillDefinitions(byId("terms"), data.terms);
  byId("notes").hidden = !data.notes.length;
  byId("notes").firstChild.textContent = counted(data.notes.length, "note");
  for (const note of data.notes) add(byId("notes").lastChild, "li", note);
}

function setUpList() {
  listRows.forEach((row, series) => makePressable(row, () => openSeries(series)));
  byId("nodes").querySelectorAll("th").forEach((head, column) => {
    makePressable(head, () => sortList(head, column));
  });
  byId("filter").oninput = filterList;
  filterList();
  const faults = data.nodes.columns.includes("faults") ? `Faults are counted ${data.faultSpan}.` : "";
  byId("list-caption").textContent = `Choose a node to see it, or a column to sort by it. ${faults}`;
}

function setUpButtons() {
  byId("home").onclick = () => show({ series: null });
  byId("to-list").onclick = () => document.querySelector("nav").scrollIntoView();
  byId("feature").hidden = !state.feature;
  for (const feature of features) add(byId("feature"), "option", feature);
  byId("feature").onchange = ({ target }) => chooseFeature(features[target.selectedIndex]);

  const rowOfList = (series) => ({ columns: data.nodes.columns, rows: [data.nodes.rows[series]] });
  addButton(byId("downloads"), "Download all values", () => downloadAll("all-values.csv", valuesOf));
  addButton(byId("downloads"), "Download this list", () => downloadAll("nodes.csv", rowOfList));
}

function setUpMap(map) {
  drawScale();
  map.on("plotly_afterplot", drawScale);
  map.on("plotly_click", ({ points }) => {
    const series = points[0].customdata;
    listRows[series].scrollIntoView({ block: "nearest" });
    openSeries(series);
  });
}

setUpTexts();
setUpList();
setUpButtons();
byId("atlas").hidden = !data.places;
show({})?.then(setUpMap);
