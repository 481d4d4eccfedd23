// The selected target: its place, its signature, and the crew's verdict and note.

function targetPlace(target) {
  if (target.lat_deg) return placeText(Number(target.lat_deg), Number(target.lon_deg));
  return `${Number(target.east_m).toFixed(2)} E, ${Number(target.north_m).toFixed(2)} N`;
}

/** `step(1)` and `step(-1)` select the next and the previous target in the table. */
function makePanel(step) {
  const title = element("h2");
  const details = element("div");
  const verdicts = Object.entries({ accepted: "Accept", rejected: "Reject" }).map(
    ([value, text]) => {
      const toggle = () =>
        review.edit(review.selected, { verdict: review.selected.verdict === value ? "" : value });
      return button(text, toggle, { value, className: value });
    },
  );
  const note = element("textarea", { rows: 2, placeholder: "Note", ariaLabel: "Note" });
  note.oninput = () => review.edit(review.selected, { note: note.value });
  const card = element(
    "div",
    { className: "card", hidden: true },
    element(
      "header",
      {},
      title,
      signButton("‹", "Previous target", () => step(-1)),
      signButton("›", "Next target", () => step(1)),
      signButton("×", "Close", () => review.select(null)),
    ),
    element(
      "div",
      { className: "tools" },
      ...verdicts,
      button("Zoom to it", () => review.tell("locate")),
    ),
    details,
    note,
    element("p", { className: "hint" }, SIGNATURE_KEY),
  );
  const invitation = "Click a target, on the chart or in the table, for its passes over their fit.";
  const hint = element("p", { className: "hint invitation" }, invitation);

  review.listen((change) => {
    const target = review.selected;
    card.hidden = !target;
    hint.hidden = Boolean(target);
    if (!target) return;
    for (const one of verdicts) one.ariaPressed = one.value === target.verdict;
    if (note.value !== target.note) note.value = target.note;
    if (change !== "select" && change !== "format") return;
    title.textContent = `Target ${target.id}`;
    const about = `${target.about.replace("A m2", "A\u00a0m²")}. 95% ellipse: ${target.ellipse_m.join(" by ")}\u00a0m across.`;
    details.replaceChildren(
      element("p", { className: "place" }, targetPlace(target)),
      signature(target),
      element("p", {}, about[0].toUpperCase() + about.slice(1)),
    );
  });
  addEventListener("keydown", (event) => {
    if (event.key === "Escape") review.select(null);
  });
  return element("aside", { ariaLabel: "Selected target" }, hint, card);
}

/** On a narrow screen the panel lies over the page, which is scrolled to keep x, y in sight. */
function uncover(x, y) {
  const { left, top } = document.querySelector(".card").getBoundingClientRect();
  const clearPx = 40;
  if (x > left && y > top - clearPx) scrollBy(0, y - top + clearPx);
}

/** Paper cannot be clicked, so it gets the signature of every target that is listed. */
function printSignatures(listedTargets) {
  const section = element("section", { className: "printed" });
  document.querySelector("main").append(section);
  addEventListener("beforeprint", () => {
    const plots = listedTargets()
      .filter((target) => target.signature.length)
      .map((target) => {
        const title = [`Target ${target.id}`, targetPlace(target), target.verdict].filter(Boolean);
        return element("div", {}, element("h3", {}, title.join(" · ")), signature(target));
      });
    const lead = [element("h2", {}, "Signatures"), element("p", {}, SIGNATURE_KEY)];
    section.replaceChildren(...(plots.length ? lead : []), ...plots);
  });
  addEventListener("afterprint", () => section.replaceChildren());
}
