// A target's passes: the measured anomaly as dots, over its fit as lines.

const PASS_COLORS = ["#1f66a6", "#e07b00", "#1d8a5c", "#a0449c"];
const PLOT = { width: 380, height: 220, left: 52, right: 372, top: 8, bottom: 182 };
const SIGNATURE_KEY =
  "Measured (dots) over fitted (lines) on the closest passes, by slant range, less the other targets and what is " +
  "put down to geology, swell and slow noise. Grey: the closest pass with those left in.";

function shape(tag, attributes, text = "") {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.textContent = text;
  return made;
}

/** Gives where each value lies from `start` to `end`, with round values to mark. */
function axis(values, start, end) {
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const span = high - low || 1;
  const place = (value) =>
    (start + (end - start) * (0.03 + (0.94 * (value - low)) / span)).toFixed(1);
  return [place, multiples(low, high, roundStep(span / 3))];
}

function signaturePlot(target) {
  const { width, height, left, right, top, bottom } = PLOT;
  const passes = target.signature.map((pass) => {
    const [fit, measured, raw] = [pass.fit_nt, pass.measured_nt, pass.raw_nt ?? [0]].map(unpacked);
    return { fit, measured, raw, alongM: fit.map((_, at) => (at - pass.closest) * pass.step_m) };
  });
  const [x, marksM] = axis(
    passes.flatMap((pass) => [...pass.alongM]),
    left,
    right,
  );
  const fieldsNt = passes.flatMap((pass) => [...pass.fit, ...pass.measured, ...pass.raw]);
  const [y, marksNt] = axis(fieldsNt, bottom, top);
  const name = `Signature of target ${target.id}`;
  const plot = shape("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": name });
  const rules = [
    ...marksM.map((m) => `M${x(m)} ${top}V${bottom}`),
    ...marksNt.map((nt) => `M${left} ${y(nt)}H${right}`),
  ];
  const upright = `translate(11 ${(top + bottom) / 2}) rotate(-90)`;
  plot.append(
    shape("path", { class: "rules", d: rules.join("") }),
    ...marksM.map((m) => shape("text", { x: x(m), y: bottom + 14 }, m)),
    ...marksNt.map((nt) => shape("text", { class: "left", x: left - 4, y: y(nt), dy: 4 }, nt)),
    shape(
      "text",
      { x: (left + right) / 2, y: height - 6 },
      "Along the pass from closest approach (m)",
    ),
    shape("text", { transform: upright }, "Anomaly (nT)"),
  );
  // The closest pass is drawn last, on top.
  for (const [at, { alongM, fit, measured, raw }] of [...passes.entries()].reverse()) {
    const points = (valuesNt) => Array.from(valuesNt, (nt, n) => `${x(alongM[n])} ${y(nt)}`);
    const stroke = PASS_COLORS[at];
    if (raw.length) plot.append(shape("path", { class: "raw", d: `M${points(raw).join("L")}` }));
    plot.append(
      shape("path", { class: "fit", stroke, d: `M${points(fit).join("L")}` }),
      shape("path", { class: "measured", stroke, d: `M${points(measured).join("h0M")}h0` }),
    );
  }
  return plot;
}

function signature(target) {
  if (!target.signature.length)
    return element("p", { className: "hint" }, "No signature is drawn.");
  const ranges = target.signature.map((pass, at) => {
    const key = element("span", {}, `● ${pass.range_m.toFixed(1)} m`);
    key.style.color = PASS_COLORS[at];
    return key;
  });
  const misfit = element("span", {}, `misfit ${Math.round(100 * target.misfit)}%`);
  const caption = element("figcaption", {}, "At", ...ranges, misfit);
  return element("figure", { className: "signature" }, signaturePlot(target), caption);
}
