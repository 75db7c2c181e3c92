// The page's data, and how its texts and numbers are written. The page itself gets only text nodes.
"use strict";

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);

// The width below which report.css puts the list under the chart.
const isNarrow = () => matchMedia("(max-width: 55rem)").matches;

// The columns whose numbers are shares of 1.
const SHARES = ["chance", "coverage", "interval held", "missing", "share of naive error", "WAPE"];

function add(parent, tag, text, className) {
  const element = parent.appendChild(document.createElement(tag));
  if (text !== undefined) element.textContent = text;
  if (className) element.className = className;
  return element;
}

function addButton(parent, text, action) {
  const button = add(parent, "button", text);
  button.onclick = action;
  return button;
}

function addCaption(parent, ...sentences) {
  const text = sentences.filter(Boolean).join(" ").trim();
  if (text) add(parent, "p", text, "caption");
}

function makePressable(element, action) {
  element.tabIndex = 0;
  element.onclick = action;
  element.onkeydown = (event) => event.key === "Enter" && action();
}

// Plotly reads markup and entities in its labels.
function plotlyText(text) {
  return text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
}

// A formatter is slow to make, and a list has thousands of numbers.
const FOUR_DIGITS = new Intl.NumberFormat("en", { maximumSignificantDigits: 4 });
const WHOLE = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });

function written(value, column) {
  if (typeof value !== "number") return value ?? "";
  if (SHARES.includes(column)) return `${(100 * value).toFixed(1)}%`;
  return (Math.abs(value) < 1000 ? FOUR_DIGITS : WHOLE).format(value);
}

function counted(count, noun) {
  return `${WHOLE.format(count)} ${noun}${count === 1 ? "" : "s"}`;
}

// A series is one feature at one node. It is known by its place in data.series.
function nameOf(series) {
  const { id, name } = data.series[series];
  return name && name !== id ? `${id} · ${name}` : id;
}
