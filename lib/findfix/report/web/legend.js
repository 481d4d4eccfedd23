// A switch for each layer, with a sample of it, and the colour scale of the map.

function sample(layer) {
  const canvas = element("canvas", { width: 48, height: 48 });
  const pen = canvas.getContext("2d");
  pen.scale(2, 2);
  pen.translate(0, 2);
  pen.fillStyle = pen.strokeStyle = layer.color;
  if (layer.kind === "marks") {
    const size = layer.marker === "." ? 6 : layer.size;
    paintMarker(pen, 12, 10, { ...layer, size }, layer.color);
  } else if (layer.kind === "ellipses") {
    pen.ellipse(12, 10, 9, 5, -0.4, 0, 2 * Math.PI);
    pen.stroke();
  } else if (layer.width) {
    const thickness = Math.max(layer.width * PX_PER_POINT, 2);
    pen.fillRect(1, 10 - thickness / 2, 22, thickness);
    if (layer.kind === "boundary") pen.clearRect(9, 0, 6, 20);
  } else Object.assign(pen, { globalAlpha: layer.tiles ? 1 : 0.25 }).fillRect(1, 3, 22, 14);
  return canvas;
}

function colourScale({ colors, ticks }) {
  const scale = element("span", { className: "scale" });
  scale.style.backgroundImage = `linear-gradient(to right, ${colors})`;
  for (const [text, share] of ticks) {
    scale.appendChild(element("span", {}, text)).style.left = `${100 * share}%`;
  }
  return scale;
}

function bandScale({ colors, edges }) {
  const scale = element("span", { className: "scale bands" });
  const percent = (band) => `${(100 * band) / colors.length}%`;
  const stops = colors.map((color, at) => `${color} ${percent(at)} ${percent(at + 1)}`);
  scale.style.backgroundImage = `linear-gradient(to right, ${stops})`;
  edges.forEach((edge, at) => {
    const text = edge < 1000 ? numberText(edge) : edge.toLocaleString("en", { notation: "compact" });
    scale.appendChild(element("span", {}, text)).style.left = percent(at);
  });
  return scale;
}

function sizeKey({ label, marker, sizes }, scale) {
  const faces = sizes.flatMap(([text, size]) => [
    sample({ kind: "marks", marker, size: size * scale, color: "#55616e" }),
    text,
  ]);
  return [label, ...faces];
}

/** One map is on at first. Over the user's own picture, only one that asks to be. */
function firstMap(maps, layers) {
  const hasUnderlay = layers.some((layer) => layer.kind === "underlay");
  const first = maps.find((layer) => layer.is_first);
  return first ?? (hasUnderlay ? null : maps.find((layer) => layer.kind === "field"));
}

/** Sets each layer's `switch`, a checkbox that those of one label share. */
function makeLegend(layers, endS, onChange) {
  const legend = element("div", { className: "legend", onchange: onChange });
  const switches = new Map();
  const scales = { field: colourScale, bands: bandScale };
  const fields = layers.filter((layer) => scales[layer.kind]);
  const first = firstMap(fields, layers);
  // What explains most of the picture comes first, since a small screen shows no more.
  const rank = (layer) => (layer === first ? 0 : layer.are_targets ? 1 : layer.columns ? 3 : 2);
  for (const layer of [...layers].sort((one, other) => rank(one) - rank(other))) {
    if (!switches.has(layer.label)) {
      const checked = !layer.is_off && (layer === first || !scales[layer.kind]);
      const box = element("input", { type: "checkbox", checked });
      const name = element("span", { className: "name" }, layer.label);
      const face = scales[layer.kind] ? [name, scales[layer.kind](layer)] : [sample(layer), name];
      legend.append(element("label", { className: "passing" }, box, ...face));
      switches.set(layer.label, box);
    }
    layer.switch = switches.get(layer.label);
    // What is gone by the end has a switch only while the chart is taken back in time.
    const lasts = layer.when_s?.[0].some((_, item) => isShown(layer, item, endS)) ?? true;
    if (lasts) layer.switch.parentNode.className = "";
  }
  // One map would hide another.
  for (const field of fields) {
    field.switch.onchange = () => {
      for (const other of fields) other.switch.checked &&= other.switch === field.switch;
    };
  }
  return legend;
}
