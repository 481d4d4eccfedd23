// A chart: its canvas, its controls, and what is under the pointer.

const REACH_PX = 18;
/** The size of a printed chart, and how many dots it has to a pixel. */
const PAPER = { width: 720, mostHeight: 640, density: 3 };

class Chart {
  #frame = 0;

  constructor(figure) {
    this.data = dataOf(figure);
    this.view = new View(this.data.bounds_m);
    for (const layer of this.data.layers) this.#unpack(layer);
    const rank = (layer) => Object.keys(PAINTERS).indexOf(layer.kind) + Boolean(layer.are_targets);
    this.layers = [...this.data.layers].sort((one, other) => rank(one) - rank(other));
    this.#build(figure);
    steer(this.canvas, this.view, {
      onMove: () => this.redraw(),
      onPoint: (x, y) => this.#point(x, y),
      onClick: (x, y) => {
        const mark = this.#nearest(x, y, (layer) => layer.are_targets);
        if (!review.targets.has(mark?.name)) return;
        review.select(mark.name);
        const { left, top } = this.canvas.getBoundingClientRect();
        uncover(left + x, top + y);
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
    if (layer.image)
      layer.picture = element("img", { onload: () => this.redraw(), src: layer.image });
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
    const ariaLabel = `${figure.ariaLabel}. Arrow keys pan, + and - zoom, and 0 shows it all.`;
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
    const legend = makeLegend(this.data.layers, () => this.redraw());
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

  #draw() {
    const { view, timeS } = this;
    const pen = this.canvas.getContext("2d");
    const isAtEnd = timeS === this.data.end_s;
    const scene = { pen, view, timeS, isAtEnd, labels: [], vehicles: [] };
    this.#frame = 0;
    pen.setTransform(this.canvas.width / view.width, 0, 0, this.canvas.height / view.height, 0, 0);
    Object.assign(pen, { fillStyle: "white" }).fillRect(0, 0, view.width, view.height);
    for (const layer of this.layers) if (layer.switch.checked) paintLayer(scene, layer);
    paintGrid(scene);
    paintNames(scene);
    paintScaleAndNorth(scene, this.data.north);
  }

  #nearest(x, y, isWanted) {
    let nearest = null;
    for (const layer of this.layers) {
      if (layer.kind !== "marks" || !layer.switch.checked || !isWanted(layer)) continue;
      eachShown(this, layer, 0, (item, markX, markY) => {
        const apart = Math.hypot(markX - x, markY - y);
        if (apart <= (nearest?.apart ?? REACH_PX))
          nearest = { apart, layer, name: layer.names?.[item] };
      });
    }
    return nearest;
  }

  #point(x, y) {
    const [eastM, northM] = this.view.placeM(x, y);
    const placeDeg = toGeodetic(this.data.geodetic, eastM, northM);
    const mark =
      this.#nearest(x, y, (layer) => layer.are_targets) ?? this.#nearest(x, y, () => true);
    const decimals = this.view.pxPerM > 20 ? 2 : 1;
    const parts = [
      `${eastM.toFixed(decimals)} E, ${northM.toFixed(decimals)} N`,
      placeDeg && placeText(...placeDeg),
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
          2 * target.ellipse_m[0],
          2 * target.extent_m,
          2,
        );
        view.show(eastM, northM, Math.min(view.width, view.height) / spanM);
        this.canvas.scrollIntoView({ block: "nearest" });
      } else if (change === "select" && !view.holds(view.x(eastM), view.y(northM))) {
        view.show(eastM, northM);
      }
    }
    this.redraw();
  }
}
