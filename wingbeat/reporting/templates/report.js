"use strict";

const fold = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").replace(/’/g, "'").toLowerCase();
const collator = new Intl.Collator("en", { numeric: true });

function sortKey(cell) {
  const { number, text } = cell?.dataset ?? {};
  return number === undefined ? text : Number(number);
}

function sortRows(table, heading) {
  const sign = heading.ariaSort === "ascending" ? -1 : 1;
  for (const other of heading.parentNode.cells) other.ariaSort = null;
  heading.ariaSort = sign > 0 ? "ascending" : "descending";
  const body = table.tBodies[0];
  const rows = Array.from(body.rows, (row) => [sortKey(row.cells[heading.cellIndex]), row]);
  rows.sort(([a], [b]) => {
    // Rows without a value stay last in both directions.
    if (a === undefined || b === undefined) return (a === undefined) - (b === undefined);
    return sign * (typeof a === "number" ? a - b : collator.compare(a, b));
  });
  for (const [, row] of rows) body.append(row);
}

function enable(block) {
  const table = block.querySelector("table");
  const search = block.querySelector("input");
  const rows = Array.from(table.tBodies[0].rows, (row) => [
    row,
    fold(Array.from(row.cells, (cell) => cell.textContent).join(" ")),
  ]);
  const filter = () => {
    const words = fold(search.value).split(/\s+/);
    for (const [row, text] of rows) row.hidden = !words.every((word) => text.includes(word));
    const shown = rows.filter(([row]) => !row.hidden).length;
    block.querySelector("output").textContent = `${shown} of ${rows.length} shown`;
  };
  search.addEventListener("input", filter);
  filter();
  block.querySelector(".tools").hidden = false;
  for (const heading of table.tHead.rows[0].cells) {
    heading.addEventListener("click", () => sortRows(table, heading));
  }
}

document.querySelectorAll(".data").forEach(enable);
