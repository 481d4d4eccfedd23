// Sorting any table by a click on a header.

/** The number that a cell stands for or starts with, or else its text. */
function sortKey(cell) {
  const text = cell?.dataset.value ?? cell?.textContent ?? "";
  const number = parseFloat(text.replace(/^~/, ""));
  return Number.isNaN(number) ? text : number;
}

/** Numbers come before text, and empty cells come last either way. */
function compareKeys(one, other, sign) {
  const rank = (key) => (key === "" ? 2 : typeof key === "number" ? 0 : 1);
  if (rank(one) !== rank(other)) return rank(one) - rank(other);
  return sign * (typeof one === "number" ? one - other : one.localeCompare(other));
}

function makeSortable(table) {
  const headers = [...table.tHead.rows[0].cells];
  const body = table.tBodies[0];
  headers.forEach((header, column) => {
    const sort = () => {
      const sign = header.ariaSort === "ascending" ? -1 : 1;
      const keyed = [...body.rows].map((row) => [sortKey(row.cells[column]), row]);
      keyed.sort(([one], [other]) => compareKeys(one, other, sign));
      for (const [, row] of keyed) body.append(row);
      for (const other of headers) other.ariaSort = null;
      header.ariaSort = sign > 0 ? "ascending" : "descending";
    };
    header.replaceChildren(button(header.textContent, sort));
  });
}
