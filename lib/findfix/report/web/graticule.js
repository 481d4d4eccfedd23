// The lettering of a chart: grid, coordinates, scale bar and north arrow.

const FONT = "12px system-ui, sans-serif";

function paintText(pen, text, x, y, textAlign = "left", fillStyle = INK) {
  Object.assign(pen, { font: FONT, textAlign, fillStyle, strokeStyle: "#fffd", lineWidth: 3 });
  pen.lineJoin = "round";
  pen.strokeText(text, x, y);
  pen.fillText(text, x, y);
}

function paintGrid({ pen, view }) {
  const stepM = roundStep(Math.min(200, view.width / 2) / view.pxPerM);
  const [west, south] = view.placeM(0, view.height);
  const [east, north] = view.placeM(view.width, 0);
  const rule = (...box) => Object.assign(pen, { fillStyle: "#1c253018" }).fillRect(...box);
  let freeX = 40;
  pen.font = FONT;
  for (const eastM of multiples(west, east, stepM)) {
    const x = Math.round(view.x(eastM));
    rule(x, 0, 1, view.height);
    const right = x + 3 + pen.measureText(`${eastM} E`).width;
    if (x < freeX || right > view.width) continue;
    paintText(pen, `${eastM} E`, x + 3, view.height - 5, "left", "#55616e");
    freeX = right + 7;
  }
  for (const northM of multiples(south, north, stepM)) {
    const y = Math.round(view.y(northM));
    rule(0, y, view.width, 1);
    if (y > 16 && y < view.height - 60) paintText(pen, `${northM} N`, 4, y - 4, "left", "#55616e");
  }
}

function paintScaleAndNorth({ pen, view }, northLabel) {
  const barM = roundStep(Math.min(150, view.width / 3) / view.pxPerM);
  const barY = view.height - 32;
  paintText(
    pen,
    barM < 1000 ? `${Number(barM.toPrecision(1))} m` : `${barM / 1000} km`,
    12,
    barY - 5,
  );
  pen.strokeRect(12, barY, barM * view.pxPerM, 4);
  pen.fillRect(12, barY, barM * view.pxPerM, 4);
  const x = view.width - 28;
  paintText(pen, northLabel, x, 58, "center");
  const arrow = new Path2D(`M${x} 12 l8 31 l-8 -7 l-8 7 Z`);
  pen.stroke(arrow);
  pen.fill(arrow);
}
