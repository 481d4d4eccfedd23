// Which target of this list an earlier review was of. Ids change from list to list; places do not.

const M_PER_DEGREE = 111_320;
/** Two fits of one item seldom differ by more, and a scrap's verdict must not pass to a wreck. */
const MOST_MOMENT_RATIO = 5;
/** A match must be this many times nearer than its rival, or neither is made. */
const RIVAL_RATIO = 2;

/** What identifies a target, from the cells of its row of targets.csv in any release. */
function siteOf(cells) {
  const number = (name) => (cells[name]?.trim() ? Number(cells[name].replace(",", ".")) : null);
  return {
    id: cells.id ?? "",
    // A list may take one item for a dipole, and the next for a long body.
    kind: ["line", "field"].includes(cells.kind) ? cells.kind : "item",
    eastM: number("east_m"),
    northM: number("north_m"),
    latDeg: number("lat_deg"),
    lonDeg: number("lon_deg"),
    momentAm2: number("moment_am2"),
    // Two lists of one survey differ by more than their errors if they explain it differently.
    reachM: Math.max(
      number("radius_95_m") || 2 * number("position_sigma_m"),
      number("below_sensor_m") / 3 || 1,
      number("extent_m") / 4 || 0,
    ),
  };
}

function sitePlace({ latDeg, lonDeg, eastM, northM }) {
  if (latDeg !== null) return placeText(latDeg, lonDeg);
  return `${eastM.toFixed(2)} E, ${northM.toFixed(2)} N`;
}

/** By latitude and longitude if both have them, since each survey has its own east and north. */
function apartM(one, other) {
  if (one.latDeg !== null && other.latDeg !== null) {
    const eastDeg = ((one.lonDeg - other.lonDeg + 540) % 360) - 180;
    const narrowing = Math.cos((one.latDeg * Math.PI) / 180);
    return M_PER_DEGREE * Math.hypot(one.latDeg - other.latDeg, eastDeg * narrowing);
  }
  if (one.eastM === null || other.eastM === null) return Infinity;
  return Math.hypot(one.eastM - other.eastM, one.northM - other.northM);
}

/** Gives each of one list's sites the distance to its nearest neighbour, or null if it is alone. */
function noteNeighbours(sites) {
  for (const site of sites) {
    const rest = sites.filter((other) => other !== site && other.kind === site.kind);
    site.neighbourM = rest.length ? Math.min(...rest.map((other) => apartM(site, other))) : null;
  }
}

/** `one` is the earlier. What lies nearer to its neighbour of that time is that neighbour. */
function mayBeSame(one, other, distanceM) {
  const ratio = one.momentAm2 && other.momentAm2 ? one.momentAm2 / other.momentAm2 : 1;
  return (
    distanceM <= Math.hypot(one.reachM, other.reachM) &&
    distanceM <= (one.neighbourM ?? Infinity) / 2 &&
    one.kind === other.kind &&
    Math.max(ratio, 1 / ratio) <= MOST_MOMENT_RATIO
  );
}

/** Pairs each `entry` with at most one `target`, by their `site`. One in doubt is left out. */
function matchByPlace(entries, targets) {
  const pairs = [];
  for (const entry of entries) {
    for (const target of targets) {
      const distanceM = apartM(entry.site, target.site);
      if (mayBeSame(entry.site, target.site, distanceM)) pairs.push({ entry, target, distanceM });
    }
  }
  const isRival = (pair, other) =>
    other !== pair &&
    (other.entry === pair.entry || other.target === pair.target) &&
    other.distanceM <= RIVAL_RATIO * pair.distanceM;
  return pairs.filter((pair) => !pairs.some((other) => isRival(pair, other)));
}
