// Latitude and longitude: found from a chart's metres, and written as a plotter takes them.

/** Rounds before it splits, so that 59.9996 minutes carry into the degrees. */
function degreesAndMinutes(angleDeg, hemispheres, decimals) {
  const perMinute = 10 ** decimals;
  const count = Math.round(Math.abs(angleDeg) * (60 * perMinute));
  const degrees = String(Math.floor(count / (60 * perMinute)));
  const minutes = ((count % (60 * perMinute)) / perMinute).toFixed(decimals);
  const letter = hemispheres[angleDeg < 0 && count > 0 ? 1 : 0];
  const width = hemispheres === "NS" ? 2 : 3;
  return `${degrees.padStart(width, "0")}°${minutes.padStart(decimals + 3, "0")}′ ${letter}`;
}

const ANGLE_FORMATS = {
  "DD°MM.MMM′": (angleDeg, hemispheres) => degreesAndMinutes(angleDeg, hemispheres, 3),
  "DD°MM.MMMM′": (angleDeg, hemispheres) => degreesAndMinutes(angleDeg, hemispheres, 4),
  "Decimal degrees": (angleDeg) => angleDeg.toFixed(7),
};

function placeText(latDeg, lonDeg) {
  return `${review.angleText(latDeg, "NS")}, ${review.angleText(lonDeg, "EW")}`;
}

/** From `geodetic_terms` in layers.py; null beyond where they were fitted. */
function toGeodetic(geodetic, eastM, northM) {
  if (!geodetic) return null;
  const [x, y] = [eastM, northM].map((m, axis) => (m - geodetic.centre_m[axis]) / geodetic.reach_m);
  if (Math.max(Math.abs(x), Math.abs(y)) > 1.5) return null;
  const [latDeg, lonDeg] = geodetic.terms.map((terms) =>
    terms.reduce((sum, term, at) => sum + term * x ** Math.floor(at / 4) * y ** (at % 4), 0),
  );
  return [latDeg, ((lonDeg + 540) % 360) - 180];
}
