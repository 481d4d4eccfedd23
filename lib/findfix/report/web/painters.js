// How each kind of layer is drawn. A scene is { pen, view, timeS, isAtEnd, marks, vehicles }.

const INK = "#1c2530";
const PX_PER_POINT = 1.5;
const RING_PX = 6;
/** How opaque a map is when the user's own picture lies under it. */
const MAP_OVER_UNDERLAY = 0.3;
/** Closer than this, marks are hollow, so that what the picture shows of a target can be seen. */
const CLOSE_PX_PER_M = 6;
const VERDICT_COLORS = { accepted: "#12803c", rejected: "#4a5560" };
/** A marker's corners, and the bearing of the first in turns. */
const POLYGONS = { s: [4, 1 / 8], D: [4, 0], "^": [3, 0], v: [3, 1 / 2], p: [5, 0] };

function isShown(layer, item, timeS) {
  return !layer.when_s || (layer.when_s[0][item] <= timeS && timeS < layer.when_s[1][item]);
}

/** Makes a path of the stretches so far, and gives where the last one ends, and its heading. */
function trace({ pen, view, timeS }, layer, margin = 10) {
  const [eastM, northM, timesS] = layer.columns;
  const sides = (x, y) =>
    (x < -margin) |
    ((x > view.width + margin) << 1) |
    ((y < -margin) << 2) |
    ((y > view.height + margin) << 3);
  let end = null;
  pen.beginPath();
  layer.starts.forEach((first, item) => {
    if (!isShown(layer, item, timeS) || timesS?.[first] > timeS) return;
    const stop = layer.starts[item + 1] ?? eastM.length;
    let x = view.x(eastM[first]),
      y = view.y(northM[first]),
      fromX = x,
      fromY = y;
    let isCut = false;
    pen.moveTo(x, y);
    for (let at = first + 1; at < stop; at++) {
      let nextX = view.x(eastM[at]),
        nextY = view.y(northM[at]);
      isCut = timesS?.[at] > timeS;
      if (isCut) {
        const toCome = (timesS[at] - timeS) / (timesS[at] - timesS[at - 1]);
        nextX -= toCome * (nextX - view.x(eastM[at - 1]));
        nextY -= toCome * (nextY - view.y(northM[at - 1]));
      }
      // What is out of sight, or shorter than a pixel, is most of a long survey.
      if (!isCut && at < stop - 1 && Math.abs(nextX - x) + Math.abs(nextY - y) < 1) continue;
      if (sides(x, y) & sides(nextX, nextY)) pen.moveTo(nextX, nextY);
      else pen.lineTo(nextX, nextY);
      ((fromX = x), (fromY = y), (x = nextX), (y = nextY));
      if (isCut) break;
    }
    end = { x, y, isCut, headingRad: Math.atan2(x - fromX, fromY - y) };
  });
  return end;
}

function paintLine(scene, layer) {
  const { pen, view } = scene;
  const end = trace(scene, layer);
  // Close lanes would hide the map, so they fade until the view is close too.
  const fades = scene.hasField && layer.width < 1;
  if (fades) pen.globalAlpha = clamped((layer.apartM * view.pxPerM) / 70, 0.08, 1);
  pen.lineWidth = layer.width * PX_PER_POINT;
  pen.stroke();
  return end;
}

function paintMarker(pen, x, y, { marker, size, hollow }, color) {
  const radius = (size * PX_PER_POINT) / 2;
  pen.fillStyle = color;
  if (marker === ".") return pen.fillRect(x - radius / 2, y - radius / 2, radius, radius);
  const corner = (turns, reach) => [
    x + reach * Math.sin(2 * Math.PI * turns),
    y - reach * Math.cos(2 * Math.PI * turns),
  ];
  const isCross = "xX+".includes(marker);
  pen.beginPath();
  if (isCross) {
    for (const turns of marker === "+" ? [0, 1 / 4] : [1 / 8, 3 / 8]) {
      pen.moveTo(...corner(turns, 1.3 * radius));
      pen.lineTo(...corner(turns, -1.3 * radius));
    }
  } else if (POLYGONS[marker]) {
    const [count, first] = POLYGONS[marker];
    for (let at = 0; at < count; at++) pen.lineTo(...corner(first + at / count, 1.3 * radius));
    pen.closePath();
  } else pen.arc(x, y, radius, 0, 2 * Math.PI);
  // A white rim keeps it clear of a map of its own colour.
  const lineWidth = marker === "X" ? 2.5 : 1.4;
  Object.assign(pen, { strokeStyle: "#fffc", lineWidth: lineWidth + 1.6 }).stroke();
  if (hollow || isCross) Object.assign(pen, { strokeStyle: color, lineWidth }).stroke();
  else pen.fill();
}

function paintVehicle(pen, { x, y, headingRad }, color) {
  pen.save();
  pen.translate(x, y);
  pen.rotate(headingRad);
  const hull = new Path2D("M0 -11 L7 8 L0 4 L-7 8 Z");
  Object.assign(pen, { fillStyle: color, strokeStyle: INK, lineWidth: 1.5 }).fill(hull);
  pen.stroke(hull);
  pen.restore();
}

/** Calls `visit(item, x, y)` for each mark or ellipse that is shown, and within `margin` px. */
function eachShown({ view, timeS }, layer, margin, visit) {
  const [eastM, northM] = layer.columns;
  for (let item = 0; item < eastM.length; item++) {
    const x = view.x(eastM[item]),
      y = view.y(northM[item]);
    if (isShown(layer, item, timeS) && view.holds(x, y, margin)) visit(item, x, y);
  }
}

function paintPicture({ pen, view }, { picture, extent_m: [west, east, south, north] }) {
  const sizePx = [(east - west) * view.pxPerM, (north - south) * view.pxPerM];
  if (picture.complete) pen.drawImage(picture, view.x(west), view.y(north), ...sizePx);
}

function paintMap(scene, layer) {
  if (!scene.isAtEnd) return;
  scene.hasField = true;
  if (scene.hasUnderlay) scene.pen.globalAlpha = MAP_OVER_UNDERLAY;
  // Bands that were blended would show values that no cell has.
  scene.pen.imageSmoothingEnabled = layer.kind === "field";
  paintPicture(scene, layer);
}

/** The marks of a layer that are in sight, with how each is drawn. */
function shownMarks(scene, layer, margin) {
  const marks = [];
  eachShown(scene, layer, margin, (item, x, y) => {
    const name = layer.names?.[item];
    const size = layer.columns[2] ? layer.columns[2][item] * scene.markScale : layer.size;
    const target = layer.are_targets && review.targets.get(name);
    marks.push({ x, y, name, size, radius: (1.3 * size * PX_PER_POINT) / 2, target, layer });
  });
  return marks;
}

/** From the bottom up. */
const PAINTERS = {
  underlay(scene, layer) {
    scene.hasField = scene.hasUnderlay = true;
    for (const tile of layer.tiles) paintPicture(scene, tile);
  },
  field: paintMap,
  bands: paintMap,
  swath(scene, layer) {
    const lineWidth = layer.width_m * scene.view.pxPerM;
    trace(scene, layer, lineWidth);
    Object.assign(scene.pen, { lineWidth, globalAlpha: 0.25 }).stroke();
  },
  area(scene, layer) {
    trace(scene, layer, Infinity);
    Object.assign(scene.pen, { globalAlpha: 0.15 }).fill();
  },
  boundary(scene, layer) {
    scene.pen.setLineDash([7, 5]);
    paintLine(scene, layer);
  },
  track(scene, layer) {
    const end = paintLine(scene, layer);
    if (end && !scene.isAtEnd) scene.vehicles.push({ ...end, layer });
  },
  line(scene, layer) {
    const end = paintLine(scene, layer);
    if (end?.isCut) paintMarker(scene.pen, end.x, end.y, { marker: "o", size: 5 }, layer.color);
  },
  ellipses(scene, layer) {
    const { pen, view } = scene;
    const [, , majorM, minorM, angleRad] = layer.columns;
    pen.lineWidth = 1.3;
    eachShown(scene, layer, Infinity, (item, x, y) => {
      const [major, minor] = [majorM, minorM].map((m) => Math.abs(m[item]) * view.pxPerM);
      if (major < 1 || !view.holds(x, y, major)) return;
      pen.beginPath();
      pen.ellipse(x, y, major, minor, -angleRad[item], 0, 2 * Math.PI);
      pen.stroke();
    });
  },
  marks(scene, layer) {
    // The largest go first, so that they hide none.
    for (const mark of shownMarks(scene, layer, 20).sort((one, other) => other.size - one.size)) {
      const { name, target } = mark;
      const isSelected = target && target === review.selected;
      const isFaint = target && !isSelected && !review.listed.has(name);
      scene.pen.globalAlpha = isFaint ? 0.25 : 1;
      if (!isSelected) paintMark(scene, mark);
      const radius = mark.radius + (isSelected ? RING_PX : 0);
      if (name) scene.marks.push({ ...mark, radius, isSelected, text: isFaint ? "" : name });
    }
  },
};

function paintMark({ pen, view, hasUnderlay }, { x, y, size, target, layer }) {
  const marker = target?.verdict === "rejected" ? "X" : layer.marker;
  const hollow = layer.hollow || (hasUnderlay && view.pxPerM > CLOSE_PX_PER_M);
  paintMarker(pen, x, y, { marker, size, hollow }, VERDICT_COLORS[target?.verdict] ?? layer.color);
}

/** It goes over all the rest, in a ring. */
function paintSelected(scene) {
  for (const mark of scene.marks.filter((one) => one.isSelected)) {
    const ring = { marker: "o", size: (2 * mark.radius) / PX_PER_POINT, hollow: true };
    paintMarker(scene.pen, mark.x, mark.y, ring, INK);
    paintMark(scene, mark);
  }
}

function paintLayer(scene, layer) {
  scene.pen.save();
  Object.assign(scene.pen, { strokeStyle: layer.color, fillStyle: layer.color, lineJoin: "round" });
  PAINTERS[layer.kind](scene, layer);
  scene.pen.restore();
}
