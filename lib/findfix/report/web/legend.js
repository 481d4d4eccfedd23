// A switch for each layer, with a sample of it, and the colour scale of the map.

function sample(layer) {
  const canvas = element("canvas", { width: 48, height: 40 });
  const pen = canvas.getContext("2d");
  pen.scale(2, 2);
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
  } else Object.assign(pen, { globalAlpha: 0.25 }).fillRect(1, 3, 22, 14);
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

/** Sets each layer's `switch`, a checkbox that those of one label share. */
function makeLegend(layers, onChange) {
  const legend = element("div", { className: "legend", onchange: onChange });
  const switches = new Map();
  const fields = layers.filter((layer) => layer.kind === "field");
  for (const layer of layers) {
    if (!switches.has(layer.label)) {
      const checked = !layer.is_off && fields.indexOf(layer) < 1;
      const box = element("input", { type: "checkbox", checked });
      const name = element("span", { className: "name" }, layer.label);
      const face = layer.kind === "field" ? [name, colourScale(layer)] : [sample(layer), name];
      legend.append(element("label", {}, box, ...face));
      switches.set(layer.label, box);
    }
    layer.switch = switches.get(layer.label);
  }
  // One map would hide another.
  for (const field of fields) {
    field.switch.onchange = () => {
      for (const other of fields) other.switch.checked &&= other.switch === field.switch;
    };
  }
  return legend;
}
