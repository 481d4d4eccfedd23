// The reviewed list as CSV and GPX files.

/** As `safe_cell` in tables.py: a note must not become a spreadsheet's formula. */
function safeText(text) {
  return /^\s*[=+\-@]/.test(text) ? `'${text}` : text;
}

function csvText() {
  const quoted = (cell) => (/[",;\t\r\n]/.test(cell) ? `"${cell.replaceAll('"', '""')}"` : cell);
  const rows = [...review.targets.values()].map((target) => [
    ...review.columns.map((name) => target[name]),
    safeText(target.note),
  ]);
  return [[...review.columns, "note"], ...rows].map((row) => `${row.map(quoted)}\n`).join("");
}

/** XML has no way to write most control characters, or half of a surrogate pair. */
function xmlText(text) {
  return text
    .replace(/[^\t\n\r\x20-\ud7ff\ue000-\ufffd\u{10000}-\u{10ffff}]/gu, " ")
    .replace(/[<>&]/g, (sign) => `&#${sign.charCodeAt(0)};`);
}

function gpxText(targets) {
  const waypoints = targets.map((target) => {
    const [lat, lon] = [target.lat_deg, target.lon_deg].map((text) => Number(text).toFixed(7));
    const about = [target.verdict, target.about].filter(Boolean).join("; ");
    const fields = Object.entries({ name: `T${target.id}`, cmt: target.note, desc: about })
      .filter(([, text]) => text)
      .map(([tag, text]) => `<${tag}>${xmlText(text)}</${tag}>`);
    return `  <wpt lat="${lat}" lon="${lon}">${fields.join("")}</wpt>\n`;
  });
  return (
    '<?xml version="1.0" encoding="utf-8"?>\n' +
    '<gpx version="1.1" creator="findfix" xmlns="http://www.topografix.com/GPX/1/1">\n' +
    `${waypoints.join("")}</gpx>\n`
  );
}

function save(name, type, text) {
  const href = URL.createObjectURL(new Blob([text], { type }));
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
