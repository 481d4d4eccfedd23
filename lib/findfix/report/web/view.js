// Which ground a chart shows, and the mouse, wheel, fingers and keys that move it.

const MOST_PX_PER_M = 1000;
const LEAST_SPAN_M = 10;
const CLICK_SLOP_PX = 5;

class View {
  /** Until the reader moves it, the view follows the size of the canvas. */
  isFitted = true;

  constructor(boundsM) {
    this.boundsM = boundsM;
  }

  resize(width, height) {
    Object.assign(this, { width, height });
    if (this.isFitted) this.fit();
  }

  fit() {
    const [[west, south], [east, north]] = this.boundsM;
    const across = this.width / Math.max(east - west, LEAST_SPAN_M);
    this.fittedPxPerM =
      0.86 * Math.min(across, this.height / Math.max(north - south, LEAST_SPAN_M));
    this.show((west + east) / 2, (south + north) / 2, this.fittedPxPerM);
    this.isFitted = true;
  }

  show(eastM, northM, pxPerM = this.pxPerM) {
    Object.assign(this, { eastM, northM, pxPerM, isFitted: false });
  }

  x(eastM) {
    return this.width / 2 + (eastM - this.eastM) * this.pxPerM;
  }

  y(northM) {
    return this.height / 2 - (northM - this.northM) * this.pxPerM;
  }

  placeM(x, y) {
    const { width, height, pxPerM } = this;
    return [this.eastM + (x - width / 2) / pxPerM, this.northM - (y - height / 2) / pxPerM];
  }

  holds(x, y, margin = 0) {
    return x >= -margin && x <= this.width + margin && y >= -margin && y <= this.height + margin;
  }

  pan(right, down) {
    this.show(this.eastM - right / this.pxPerM, this.northM + down / this.pxPerM);
  }

  /** The ground at x, y stays there. */
  zoom(factor, x = this.width / 2, y = this.height / 2) {
    const pxPerM = clamped(this.pxPerM * factor, this.fittedPxPerM / 20, MOST_PX_PER_M);
    this.show(...this.placeM(x, y), pxPerM);
    this.pan(x - this.width / 2, y - this.height / 2);
  }
}

function steer(canvas, view, { onMove, onPoint, onClick }) {
  const pressed = new Map();
  let travelPx = 0;
  const grip = () => {
    const [[x, y], [otherX, otherY] = [x, y]] = pressed.values();
    return { x: (x + otherX) / 2, y: (y + otherY) / 2, span: Math.hypot(x - otherX, y - otherY) };
  };
  canvas.onpointerdown = (event) => {
    if (event.button !== 0) return;
    travelPx = pressed.size ? Infinity : 0;
    pressed.set(event.pointerId, [event.offsetX, event.offsetY]);
    canvas.setPointerCapture(event.pointerId);
    onPoint(event.offsetX, event.offsetY);
  };
  canvas.onpointermove = (event) => {
    if (!pressed.has(event.pointerId)) return onPoint(event.offsetX, event.offsetY);
    const before = grip();
    pressed.set(event.pointerId, [event.offsetX, event.offsetY]);
    const { x, y, span } = grip();
    travelPx += Math.hypot(x - before.x, y - before.y);
    view.pan(x - before.x, y - before.y);
    if (span && before.span) view.zoom(span / before.span, x, y);
    onMove();
  };
  canvas.onpointerup = canvas.onpointercancel = (event) => pressed.delete(event.pointerId);
  canvas.onclick = (event) => {
    if (travelPx < CLICK_SLOP_PX) onClick(event.offsetX, event.offsetY);
  };
  canvas.ondblclick = (event) => {
    view.zoom(2, event.offsetX, event.offsetY);
    onMove();
  };
  canvas.onwheel = (event) => {
    event.preventDefault();
    const turnedPx = event.deltaY * (event.deltaMode === event.DOM_DELTA_PIXEL ? 1 : 33);
    // A pinch on a touchpad comes as small turns with Ctrl held.
    const doublings = clamped(-turnedPx / (event.ctrlKey ? 70 : 300), -1, 1);
    view.zoom(2 ** doublings, event.offsetX, event.offsetY);
    onMove();
  };
  const keys = {
    ArrowLeft: () => view.pan(60, 0),
    ArrowRight: () => view.pan(-60, 0),
    ArrowUp: () => view.pan(0, 60),
    ArrowDown: () => view.pan(0, -60),
    "+": () => view.zoom(1.5),
    "=": () => view.zoom(1.5),
    "-": () => view.zoom(1 / 1.5),
    0: () => view.fit(),
  };
  canvas.onkeydown = (event) => {
    if (!keys[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    keys[event.key]();
    onMove();
  };
}
