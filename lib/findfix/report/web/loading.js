// A review that was saved as CSV, by this page or an earlier one, and perhaps by a spreadsheet since.

const VERDICT_WORDS = new Map([
  ["", ""],
  ["accept", "accepted"],
  ["accepted", "accepted"],
  ["reject", "rejected"],
  ["rejected", "rejected"],
]);

function decoded(bytes) {
  const mark = { 0xff: "utf-16le", 0xfe: "utf-16be" }[new Uint8Array(bytes)[0]];
  try {
    return new TextDecoder(mark ?? "utf-8", { fatal: true }).decode(bytes);
  } catch {
    return new TextDecoder("windows-1252").decode(bytes);
  }
}

/** Each row as an object, by the header's names. The header also shows what parts the cells. */
function csvRows(text) {
  const comma = /[,;\t]/.exec(text)?.[0] ?? ",";
  const cell = new RegExp(`(?:"((?:[^"]|"")*)"|([^${comma}\r\n]*))(${comma}|\r\n?|\n|$)`, "g");
  const rows = [[]];
  for (const [, quoted, plain, end] of text.matchAll(cell)) {
    rows.at(-1).push(quoted?.replaceAll('""', '"') ?? plain);
    if (end !== comma) rows.push([]);
  }
  const names = rows.shift().map((name) => name.trim().toLowerCase());
  return rows
    .filter((row) => row.some(Boolean))
    .map((row) => Object.fromEntries(names.map((name, at) => [name, row[at] ?? ""])));
}

function isPlaced(site) {
  const pair = site.latDeg === null ? [site.eastM, site.northM] : [site.latDeg, site.lonDeg];
  return pair.every(Number.isFinite);
}

/** The entries of the rows that have a verdict or a note. Throws a RangeError that says why not. */
function reviewsIn(bytes) {
  const rows = csvRows(decoded(bytes));
  if (!rows.length || !("verdict" in rows[0])) throw new RangeError("it has no verdict column");
  const sites = rows.map(siteOf);
  noteNeighbours(sites.filter(isPlaced));
  return rows.flatMap((row, at) => {
    const verdict = VERDICT_WORDS.get(row.verdict.trim().toLowerCase());
    // Undoes `safeText`.
    const note = (row.note ?? "").replace(/^'(?=\s*[=+\-@])/, "");
    const site = sites[at];
    if (verdict === undefined)
      throw new RangeError(`row ${at + 2} has the verdict "${row.verdict}", not accepted or rejected`);
    if ((verdict || note) && !isPlaced(site)) throw new RangeError(`row ${at + 2} has no position`);
    return verdict || note ? [{ site, verdict, note }] : [];
  });
}

/** Gives what to tell the reader. */
async function loadReview(file) {
  try {
    const entries = reviewsIn(await file.arrayBuffer());
    const { matched, changed } = review.merge(entries);
    const replaced = changed ? ` That changed ${changed} of your verdicts.` : "";
    return `${file.name}: ${matched} of ${entries.length} reviews matched a target.${replaced}`;
  } catch (error) {
    return `${file.name} was not loaded: ${error.message}.`;
  }
}
