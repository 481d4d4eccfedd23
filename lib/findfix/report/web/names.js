// The names beside a chart's marks. Each is nearer to its own mark than to any other, or waits
// for a closer view. A mark is { x, y, radius, text, layer }, and a box { x, y, width, height }.

const NAME_HEIGHT_PX = 12;
/** How much further from a name every other mark must be than its own. */
const CLEAR_PX = 5;
const NAME_SIDES = [
  [1, 0],
  [-1, 0],
  [0, -1],
  [0, 1],
  [1, -1],
  [-1, -1],
  [1, 1],
  [-1, 1],
];

/** From the box, whose x and y are its middle, to the mark's rim. */
function gapPx(box, { x, y, radius = 0 }) {
  const across = Math.max(Math.abs(x - box.x) - box.width / 2, 0);
  return Math.hypot(across, Math.max(Math.abs(y - box.y) - box.height / 2, 0)) - radius;
}

function overlaps(one, other) {
  return (
    Math.abs(one.x - other.x) < (one.width + other.width) / 2 + CLEAR_PX &&
    Math.abs(one.y - other.y) < (one.height + other.height) / 2 + 1
  );
}

function boxesBeside(mark, width) {
  return NAME_SIDES.map(([right, down]) => {
    const outPx = (mark.radius + 2) / Math.hypot(right, down);
    const x = mark.x + right * (outPx + width / 2);
    const y = mark.y + down * (outPx + NAME_HEIGHT_PX / 2);
    return { x, y, width, height: NAME_HEIGHT_PX, mark };
  });
}

/** Gives the boxes that were lettered. The selected mark is always named, then the largest. */
function paintNames({ pen, view, marks, vehicles }) {
  for (const vehicle of vehicles) paintVehicle(pen, vehicle, vehicle.layer.color);
  const named = [
    ...vehicles.map((one) => ({ ...one, radius: 10, text: one.layer.vehicle.slice(0, 40) })),
    ...marks.filter((mark) => mark.text).sort((one, other) => other.radius - one.radius),
  ].sort((one, other) => Boolean(other.isSelected) - Boolean(one.isSelected));
  const taken = [];
  pen.textBaseline = "middle";
  for (const mark of named) {
    pen.font = FONT;
    const width = pen.measureText(mark.text).width + (mark.isSelected ? 6 : 0);
    const reach = { ...mark, width: 2 * (mark.radius + width), height: 2 * mark.radius + 24 };
    const near = marks.filter((other) => other !== mark && gapPx(reach, other) < 3 * CLEAR_PX);
    const boxes = boxesBeside(mark, width).filter((box) => view.holds(box.x, box.y, -width / 2));
    const isClear = (box) =>
      near.every((other) => gapPx(box, other) >= gapPx(box, mark) + CLEAR_PX) &&
      !taken.some((other) => overlaps(box, other));
    const box = boxes.find(isClear) ?? ((mark.isSelected || mark.layer.vehicle) && boxes[0]);
    if (!box) continue;
    taken.push(box);
    if (mark.isSelected) {
      // A tag that touches the ring, so that it is the ring's even in a crowd.
      Object.assign(pen, { fillStyle: INK }).fillRect(box.x - width / 2 - 1, box.y - 8, width + 2, 16);
      Object.assign(pen, { fillStyle: "white", textAlign: "center" }).fillText(mark.text, box.x, box.y + 1);
    } else paintText(pen, mark.text, box.x, box.y + 1, "center");
  }
  pen.textBaseline = "alphabetic";
  return taken;
}
