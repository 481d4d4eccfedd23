// The selected target: its place, its signature, and the crew's verdict and note.

function facts(pairs) {
  const items = pairs.flatMap(([name, text]) => [element("dt", {}, name), element("dd", {}, text)]);
  return element("dl", { className: "facts" }, ...items);
}

/** `step(1)` and `step(-1)` select the next and the previous target in the table. */
function makePanel(step) {
  const title = element("h2", { tabIndex: -1, ariaLive: "polite" });
  const [whereabouts, evidence] = [element("div"), element("div")];
  const carriedOver = element("p", { className: "hint carried" });
  const verdicts = Object.entries({ accepted: "Accept", rejected: "Reject" }).map(([value, text]) =>
    button(text, () => review.judge(value), { value, className: value, title: `Key: ${text[0]}` }),
  );
  const note = element("textarea", { rows: 1, placeholder: "Note", ariaLabel: "Note" });
  note.oninput = () => review.edit(review.selected, { note: note.value });
  const header = element(
    "header",
    {},
    title,
    ...verdicts,
    signButton("‹", "Previous target", () => step(-1)),
    signButton("›", "Next target", () => step(1)),
    signButton("Zoom", "Zoom to it", () => review.tell("locate")),
    signButton("×", "Close", () => review.select(null)),
  );
  const body = element("div", { className: "body" }, carriedOver, whereabouts, note, evidence);
  const card = element("div", { className: "card", hidden: true }, header, body);
  const invitation = element(
    "div",
    { className: "invitation" },
    button("Review the targets", () => (step(1), focusPanel())),
    element("p", { className: "hint" }, "Or click one, on the chart or in the table."),
    element("p", { className: "hint" }, "Keys: N next, P previous, A accept, R reject, Esc close."),
  );

  function describe(target) {
    title.textContent = `Target ${target.id}`;
    whereabouts.replaceChildren(
      element("p", { className: "place" }, sitePlace(target.site)),
      element("p", { className: "reach" }, target.reach),
      element("p", {}, target.size),
      target.caution && element("p", { className: "warning" }, `Caution: ${target.caution}.`),
    );
    evidence.replaceChildren(
      signature(target),
      facts(target.facts),
      target.signature.length ? element("p", { className: "hint" }, SIGNATURE_KEY) : "",
    );
  }

  let cameFrom = null;
  addEventListener("focusin", ({ target }) => card.contains(target) || (cameFrom = target));
  review.listen((change) => {
    const target = review.selected;
    const hadFocus = card.contains(document.activeElement);
    card.hidden = !target;
    invitation.hidden = Boolean(target);
    if (!target) return hadFocus && cameFrom?.focus({ preventScroll: true });
    for (const one of verdicts) one.ariaPressed = one.value === target.verdict;
    if (note.value !== target.note) note.value = target.note;
    carriedOver.textContent = target.carried ?? "";
    if (change === "select" || change === "format") describe(target);
    if (change === "select") body.scrollTop = 0;
  });
  listenToKeys(step);
  return element("aside", { ariaLabel: "Selected target" }, invitation, card);
}

/** Accept is then one Tab away. */
function focusPanel() {
  document.querySelector(".card h2").focus({ preventScroll: true });
}

function listenToKeys(step) {
  const keys = {
    n: () => step(1),
    p: () => step(-1),
    a: () => review.selected && review.judge("accepted"),
    r: () => review.selected && review.judge("rejected"),
  };
  addEventListener("keydown", (event) => {
    if (event.key === "Escape") return review.select(null);
    const isTyping = event.target.matches?.("textarea, select, .tools input");
    if (isTyping || event.ctrlKey || event.metaKey || event.altKey || event.repeat) return;
    keys[event.key.toLowerCase()]?.();
  });
}

/** On a narrow screen the panel lies over the page, which is scrolled to keep x, y in sight. */
function uncover(x, y) {
  const { left, top } = document.querySelector(".card").getBoundingClientRect();
  const clearPx = 40;
  const isOver = getComputedStyle(document.querySelector("aside")).position === "fixed";
  if (isOver && x > left && y > top - clearPx) scrollBy(0, y - top + clearPx);
}

/** Paper cannot be clicked, so it gets the signature of every target that is listed. */
function printSignatures(listedTargets) {
  const section = element("section", { className: "printed" });
  document.querySelector("main").append(section);
  addEventListener("beforeprint", () => {
    const plots = listedTargets()
      .filter((target) => target.signature.length)
      .map((target) => {
        const title = [`Target ${target.id}`, sitePlace(target.site), target.verdict].filter(Boolean);
        return element("div", {}, element("h3", {}, title.join(" · ")), signature(target));
      });
    const lead = [element("h2", {}, "Signatures"), element("p", {}, SIGNATURE_KEY)];
    section.replaceChildren(...(plots.length ? lead : []), ...plots);
  });
  addEventListener("afterprint", () => section.replaceChildren());
}
