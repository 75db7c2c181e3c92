// Tables on the page, and as CSV files.

const MOST_ROWS_SHOWN = 1000; // more are slow to lay out; the download has all

// Returns the rows of the table's body.
function fillTable(table, columns, rows) {
  const head = add(add(table, "thead"), "tr");
  for (const column of columns) {
    const cell = add(head, "th", column);
    cell.style.minWidth = `${column.length / 2}ch`; // so that it takes about two lines at most
    if (Object.hasOwn(data.terms, column)) cell.title = data.terms[column];
  }
  const body = add(table, "tbody");
  return rows.map((cells) => {
    const row = add(body, "tr");
    cells.forEach((cell, place) => add(row, "td", written(cell, columns[place])));
    row.firstChild.title = row.firstChild.textContent; // a long name is cut short
    return row;
  });
}

// A titled table with its download. A row that stands for a series opens that on a click.
function addTable(parent, { title, caption, columns, rows, series, isFolded }) {
  const section = add(parent, isFolded ? "details" : "div", undefined, "section");
  add(section, isFolded ? "summary" : "h3", title);
  addCaption(section, caption);
  if (!rows.length) {
    add(section, "div", "There are none.");
    return section;
  }
  if (series) {
    columns = ["node", ...columns];
    rows = rows.map((row, place) => [nameOf(series[place]), ...row]);
  }
  const table = add(add(section, "div", undefined, "scroller"), "table");
  const shown = fillTable(table, columns, rows.slice(0, MOST_ROWS_SHOWN));
  if (series) {
    shown.forEach((row, place) => makePressable(row, () => openSeries(series[place])));
    return section;
  }
  if (rows.length > shown.length) {
    addCaption(section, `The first ${written(shown.length)} of ${counted(rows.length, "row")}.`);
  }
  addButton(section, "Download CSV", () => download("values.csv", columns, rows));
  return section;
}

// CSV has no types, and a spreadsheet takes a leading apostrophe to mean text.
function csvCell(value) {
  if (typeof value !== "string") return value ?? "";
  const isNumber = /^[+-]?\d+(\.\d+)?$/.test(value);
  const text = /^\s*[=+\-@]/.test(value) && !isNumber ? `'${value}` : value;
  // Some spreadsheets split at semicolons and tabs too.
  return /[",;\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

function download(fileName, columns, rows) {
  const byteOrderMark = "\ufeff"; // without it, Excel does not read the file as UTF-8
  const lines = [columns, ...rows].map((row) => `${row.map(csvCell).join(",")}\n`);
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([byteOrderMark, lines.join("")], { type: "text/csv" }));
  link.download = fileName;
  link.click();
}
