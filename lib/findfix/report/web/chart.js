// A chart: its canvas, its controls, and what is under the pointer.

const REACH_PX = 18;
/** The size of a printed chart, and how many dots it has to a pixel. */
const PAPER = { width: 720, mostHeight: 640, density: 3 };

/** Sized marks shrink, all alike, when they are nearer than this and would hide each other. */
const CROWDED = { apartPx: 24, leastScale: 0.6 };

/** A quarter of the sites have a neighbour this near. */
function crowdM(sites) {
  const nearestM = sites.map((site) => site.neighbourM ?? Infinity);
  return Float64Array.from(nearestM).sort()[sites.length >> 2] ?? Infinity;
}

function inflated(base64) {
  const bytes = Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Response(stream).arrayBuffer();
}

/** The words for a place on a map of bands. Undoes the codes of `banded` in shading.py. */
function bandText({ cells, shape, extent_m, name, unit, blank }, eastM, northM) {
  const [west, east, south, north] = extent_m;
  const row = Math.floor((shape[0] * (north - northM)) / (north - south));
  const column = Math.floor((shape[1] * (eastM - west)) / (east - west));
  const isInside = row >= 0 && row < shape[0] && column >= 0 && column < shape[1];
  const code = isInside ? cells.getUint16(2 * (row * shape[1] + column), true) : 0;
  if (!code) return blank;
  if (code === 0xffff) return `${name}: off the scale`;
  const value = (((code - 1) % 90) + 10) * 10 ** (Math.floor((code - 1) / 90) - 101);
  return `${name}: ${numberText(value)}\u00a0${unit}`;
}

class Chart {
  #frame = 0;
  /** Where the names were last lettered. */
  #names = [];

  constructor(figure) {
    this.data = dataOf(figure);
    this.view = new View(this.data.bounds_m);
    for (const layer of this.data.layers) this.#unpack(layer);
    const rank = (layer) => Object.keys(PAINTERS).indexOf(layer.kind) + Boolean(layer.are_targets);
    this.layers = [...this.data.layers].sort((one, other) => rank(one) - rank(other));
    this.crowdM = crowdM([...review.targets.values()].map((target) => target.site));
    this.#build(figure);
    steer(this.canvas, this.view, {
      onMove: () => this.redraw(),
      onPoint: (x, y) => this.#point(x, y),
      onClick: (x, y) => {
        const mark = this.#nearest(x, y, (layer) => layer.are_targets);
        if (mark?.target) review.select(mark.name);
      },
    });
    new ResizeObserver(() => this.#fitScreen()).observe(this.canvas);
    addEventListener("beforeprint", () => this.#fitPaper());
    addEventListener("afterprint", () => this.#fitScreen(true));
    review.listen((change) => this.#follow(change));
    this.#fitScreen();
  }

  redraw() {
    this.#frame ||= requestAnimationFrame(() => this.#draw());
  }

  #unpack(layer) {
    layer.columns &&= layer.columns.map(unpacked);
    layer.when_s &&= layer.when_s.map(unpacked);
    if (layer.starts) layer.apartM = this.#apartM(layer);
    for (const one of layer.tiles ?? (layer.image ? [layer] : []))
      one.picture = element("img", { onload: () => this.redraw(), src: one.image });
    if (layer.codes) inflated(layer.codes).then((bytes) => (layer.cells = new DataView(bytes)));
  }

  /** How far apart a layer's lines would be, if they were spread over the whole chart. */
  #apartM({ columns: [eastM, northM], starts }) {
    const [[west, south], [east, north]] = this.data.bounds_m;
    const stepsM = eastM.map((_, at) =>
      Math.hypot(eastM[at] - eastM[at - 1], northM[at] - northM[at - 1]),
    );
    for (const first of starts) stepsM[first] = 0;
    const areaM2 = Math.max(east - west, LEAST_SPAN_M) * Math.max(north - south, LEAST_SPAN_M);
    return areaM2 / stepsM.reduce((sum, stepM) => sum + stepM, 0);
  }

  #build(figure) {
    const choosing = review.targets.size ? " N and P choose the next and previous target." : "";
    const ariaLabel = `${figure.ariaLabel}. Arrow keys pan, + and - zoom, and 0 shows it all.${choosing}`;
    this.canvas = element("canvas", { tabIndex: 0, role: "img", ariaLabel });
    this.readout = element(
      "output",
      { className: "readout" },
      "Drag to pan. Scroll or pinch to zoom.",
    );
    const moving = (sign, name, move) => signButton(sign, name, () => (move(), this.redraw()));
    const buttons = element(
      "div",
      { className: "zoom" },
      this.readout,
      moving("+", "Zoom in", () => this.view.zoom(2)),
      moving("−", "Zoom out", () => this.view.zoom(1 / 2)),
      moving("All", "Show it all", () => this.view.fit()),
    );
    this.timeS = this.data.end_s;
    const scrubber = makeScrubber(this.layers, (timeS) => {
      this.timeS = timeS ?? this.data.end_s;
      this.redraw();
    });
    const legend = makeLegend(this.data.layers, this.data.end_s, () => this.redraw());
    this.legend = legend;
    this.key = element("span", { className: "key" });
    if (this.data.size_key)
      this.data.layers.findLast((one) => one.are_targets)?.switch.parentNode.after(this.key);
    const sheet = element("div", { className: "sheet" }, this.canvas);
    figure.append(sheet, buttons, scrubber, legend);
    this.canvas.style.setProperty("--tallness", this.#tallness());
  }

  /** Height over width, for the ground that is charted. */
  #tallness() {
    const [[west, south], [east, north]] = this.data.bounds_m;
    return clamped((north - south + 1) / (east - west + 1), 0.4, 1.2);
  }

  #fitScreen(isBack = false) {
    this.isOnPaper &&= !isBack;
    const { clientWidth, clientHeight } = this.canvas;
    if (!this.isOnPaper && clientWidth) this.#resize(clientWidth, clientHeight, devicePixelRatio);
  }

  #fitPaper() {
    this.isOnPaper = true;
    const height = Math.min(PAPER.width * this.#tallness(), PAPER.mostHeight);
    this.#resize(PAPER.width, height, PAPER.density);
  }

  #resize(width, height, density) {
    this.view.resize(width, height);
    Object.assign(this.canvas, { width: width * density, height: height * density });
    this.#draw();
  }

  #scaleMarks() {
    const share = (this.crowdM * this.view.pxPerM) / CROWDED.apartPx;
    const scale = clamped(Math.round(10 * share) / 10, CROWDED.leastScale, 1);
    if (scale !== this.markScale && this.data.size_key)
      this.key.replaceChildren(...sizeKey(this.data.size_key, scale));
    this.markScale = scale;
  }

  #draw() {
    this.#scaleMarks();
    const { view, timeS, markScale } = this;
    const pen = this.canvas.getContext("2d");
    const isAtEnd = timeS === this.data.end_s;
    const scene = { pen, view, timeS, isAtEnd, markScale, marks: [], vehicles: [] };
    this.#frame = 0;
    this.legend.classList.toggle("at-end", isAtEnd);
    pen.setTransform(this.canvas.width / view.width, 0, 0, this.canvas.height / view.height, 0, 0);
    Object.assign(pen, { fillStyle: "white" }).fillRect(0, 0, view.width, view.height);
    for (const layer of this.layers) if (layer.switch.checked) paintLayer(scene, layer);
    paintGrid(scene);
    paintSelected(scene);
    this.#names = paintNames(scene);
    paintScaleAndNorth(scene, this.data.north);
  }

  /** The mark whose name is at x, y, or else the nearest one. */
  #nearest(x, y, isWanted) {
    const named = this.#names.find((box) => gapPx(box, { x, y }) <= 2)?.mark;
    if (named?.name && isWanted(named.layer)) return named;
    let nearest = null;
    for (const layer of this.layers) {
      if (layer.kind !== "marks" || !layer.switch.checked || !isWanted(layer)) continue;
      for (const mark of shownMarks(this, layer, 0)) {
        const apart = Math.hypot(mark.x - x, mark.y - y);
        if (apart <= (nearest?.apart ?? REACH_PX)) nearest = { ...mark, apart };
      }
    }
    return nearest;
  }

  #point(x, y) {
    const [eastM, northM] = this.view.placeM(x, y);
    const placeDeg = toGeodetic(this.data.geodetic, eastM, northM);
    const mark =
      this.#nearest(x, y, (layer) => layer.are_targets) ?? this.#nearest(x, y, () => true);
    const isAtEnd = this.timeS === this.data.end_s;
    const map = isAtEnd && this.layers.find((layer) => layer.cells && layer.switch.checked);
    const decimals = this.view.pxPerM > 20 ? 2 : 1;
    const parts = [
      `${eastM.toFixed(decimals)} E, ${northM.toFixed(decimals)} N`,
      placeDeg && placeText(...placeDeg),
      map && bandText(map, eastM, northM),
      mark && `${mark.layer.label} ${mark.name ?? ""}`.trim(),
    ];
    this.readout.value = parts.filter(Boolean).join("  ·  ");
    this.canvas.classList.toggle("pointing", Boolean(mark?.layer.are_targets));
  }

  /** Keeps the selected target in sight. */
  #follow(change) {
    const { view } = this;
    const target = review.selected;
    if (target && this.layers.some((layer) => layer.are_targets)) {
      const [eastM, northM] = [Number(target.east_m), Number(target.north_m)];
      if (change === "locate") {
        // An anomaly is a few times as wide as its source is far below the sensor.
        const spanM = Math.max(
          8 * target.below_sensor_m,
          3 * target.radius_95_m,
          2 * target.extent_m,
          2,
        );
        view.show(eastM, northM, Math.min(view.width, view.height) / spanM);
        this.canvas.scrollIntoView({ block: "nearest" });
      } else if (change === "select" && !view.holds(view.x(eastM), view.y(northM))) {
        view.show(eastM, northM);
      }
      const { left, top } = this.canvas.getBoundingClientRect();
      if (change === "select") uncover(left + view.x(eastM), top + view.y(northM));
    }
    this.redraw();
  }
}
