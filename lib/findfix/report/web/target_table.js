// The table of targets: choosing a row, filtering, and saving the list.

const FILTERS = {
  "All targets": () => true,
  "Not reviewed": (target) => !target.verdict,
  Accepted: (target) => target.verdict === "accepted",
  Rejected: (target) => target.verdict === "rejected",
  "Not rejected": (target) => target.verdict !== "rejected",
  Confirmed: (target) => target.status === "confirmed",
  Candidates: (target) => target.status === "candidate",
};

class TargetTable {
  constructor(container) {
    review.load(dataOf(container));
    const table = container.querySelector("table");
    const targets = [...review.targets.values()];
    this.headers = [...table.tHead.rows[0].cells].map((cell) => cell.textContent);
    this.body = table.tBodies[0];
    this.targets = new Map([...this.body.rows].map((row, at) => [row, targets[at]]));
    for (const [row, target] of this.targets) {
      row.cells[0].replaceChildren(button(target.id, null, { ariaLabel: `Target ${target.id}` }));
      row.onclick = () => review.select(target.id);
    }
    container.prepend(
      this.#tools(),
      (this.tally = element("p", { className: "tally", role: "status" })),
    );
    document.body.append(makePanel((by) => this.#step(by)));
    printSignatures(() =>
      this.#rows()
        .filter((row) => !row.hidden)
        .map((row) => this.targets.get(row)),
    );
    review.listen((change) => this.#show(change));
    review.tell("format");
    container.classList.toggle("placed", this.headers.includes("Latitude"));
    // Laying out hundreds of rows is most of the work of opening the page, so the chart goes first.
    this.body.hidden = true;
    requestAnimationFrame(() => setTimeout(() => (this.body.hidden = false)));
    addEventListener("beforeprint", () => (this.body.hidden = false));
  }

  #tools() {
    const refilter = () => review.tell("filter");
    const hasPlaces = this.headers.includes("Latitude");
    const input = (type, name) =>
      element("input", { type, placeholder: name, ariaLabel: name, oninput: refilter });
    this.words = input("search", "Filter");
    this.leastScore = input("number", "Least score");
    this.which = choice("Show", FILTERS, refilter);
    const format = choice("Latitude and longitude as", ANGLE_FORMATS, () => {
      review.angleText = ANGLE_FORMATS[format.value];
      review.tell("format");
    });
    const saveCsv = () => save("targets_reviewed.csv", "text/csv", csvText());
    const saveGpx = () => save("targets_reviewed.gpx", "application/gpx+xml", gpxText());
    const title = hasPlaces ? "Rejected targets are left out" : "This survey has no latitudes";
    return element(
      "div",
      { className: "tools" },
      ...[this.words, this.leastScore, this.which, hasPlaces ? format : ""],
      button("Save CSV", saveCsv, { title: "Every target, with its verdict and note" }),
      button("Save GPX", saveGpx, { title, disabled: !hasPlaces }),
    );
  }

  #rows() {
    return [...this.body.rows];
  }

  /** A row that a verdict has just filtered out still has neighbours. */
  #step(by) {
    const rows = this.#rows().filter(
      (row) => !row.hidden || this.targets.get(row) === review.selected,
    );
    const at = rows.findIndex((row) => this.targets.get(row) === review.selected);
    review.select(this.targets.get(rows.at((at + by) % rows.length)).id);
  }

  #write(row, header, text, value = text) {
    const cell = row.cells[this.headers.indexOf(header)];
    if (cell && cell.textContent !== text) cell.textContent = text;
    if (cell) cell.dataset.value = value;
  }

  #passes(row, target) {
    const text = [...row.cells]
      .map((cell) => cell.textContent)
      .join(" ")
      .toLowerCase();
    return (
      FILTERS[this.which.value](target) &&
      !(Number(target.score) < this.leastScore.valueAsNumber) &&
      this.words.value
        .toLowerCase()
        .split(/\s+/)
        .every((word) => text.includes(word))
    );
  }

  #show(change) {
    for (const [row, target] of this.targets) {
      if (change === "format") {
        this.#write(
          row,
          "Latitude",
          review.angleText(Number(target.lat_deg), "NS"),
          target.lat_deg,
        );
        this.#write(
          row,
          "Longitude",
          review.angleText(Number(target.lon_deg), "EW"),
          target.lon_deg,
        );
      }
      this.#write(row, "Verdict", target.verdict);
      this.#write(row, "Note", target.note);
      row.className = `${target.verdict} ${target === review.selected ? "selected" : ""}`;
      row.hidden = !this.#passes(row, target);
      review.listed[row.hidden ? "delete" : "add"](target.id);
      if (change === "select" && target === review.selected) this.#reveal(row);
    }
    const count = (filter) => [...review.targets.values()].filter(FILTERS[filter]).length;
    this.tally.textContent =
      `${review.listed.size} of ${review.targets.size} shown. ${count("Accepted")} accepted, ` +
      `${count("Rejected")} rejected, ${count("Not reviewed")} not reviewed.` +
      (review.isKept
        ? ""
        : " This browser will not keep your work: save the list before you leave.");
    this.tally.classList.toggle("warning", !review.isKept);
  }

  /** Scrolls the table's own box, and leaves the page where it is. */
  #reveal(row) {
    const box = row.closest(".scroll");
    const top = row.offsetTop - this.body.offsetTop;
    if (!row.hidden)
      box.scrollTop = clamped(
        box.scrollTop,
        row.offsetTop + row.offsetHeight - box.clientHeight,
        top,
      );
  }
}
