// The table of targets: choosing a row, filtering, and saving and loading the review.

const FILTERS = {
  "All targets": () => true,
  "Not reviewed": (target) => !target.verdict,
  Accepted: (target) => target.verdict === "accepted",
  Rejected: (target) => target.verdict === "rejected",
  "Not rejected": (target) => target.verdict !== "rejected",
  Confirmed: (target) => target.status === "confirmed",
  Candidates: (target) => target.status === "candidate",
  "With a caution": (target) => Boolean(target.caution),
  "Carried over": (target) => Boolean(target.carried),
};
/** The columns whose words do not sort as their values do. */
const SORTED_BY = {
  Steel: "mass_max_kg",
  "Moment (A\u00a0m²)": "moment_am2",
  "95% radius (m)": "radius_95_m",
  Latitude: "lat_deg",
  Longitude: "lon_deg",
};
const WORDY = ["Verdict", "Status", "Kind", "Note"];

function targetsThatAre(filter) {
  return [...review.targets.values()].filter(FILTERS[filter]);
}

class TargetTable {
  constructor(container) {
    review.load(dataOf(container));
    const table = container.querySelector("table");
    const targets = [...review.targets.values()];
    this.headers = [...table.tHead.rows[0].cells].map((cell) => cell.textContent);
    this.hasPlaces = this.headers.includes("Latitude");
    this.body = table.tBodies[0];
    this.targets = new Map([...this.body.rows].map((row, at) => [row, targets[at]]));
    for (const [row, target] of this.targets) {
      row.cells[0].replaceChildren(button(target.id, null, { ariaLabel: `Target ${target.id}` }));
      row.onclick = () => (review.select(target.id), focusPanel());
      this.headers.forEach((header, at) => {
        if (SORTED_BY[header]) row.cells[at].dataset.value = target[SORTED_BY[header]];
      });
    }
    for (const row of table.rows)
      for (const header of WORDY) row.cells[this.headers.indexOf(header)].className = "words";
    for (const link of document.querySelectorAll("a[data-target]"))
      link.onclick = () => (review.select(link.dataset.target), focusPanel(), false);
    this.tally = element("p", { className: "tally", role: "status" });
    this.loaded = element("p", { className: "loaded", role: "status" });
    this.strays = element("details", { className: "strays" });
    this.panel = makePanel((by) => this.#step(by));
    container.prepend(this.#tools(), this.tally, this.panel);
    container.append(this.#files(), this.loaded, this.strays);
    printSignatures(() =>
      this.#rows()
        .filter((row) => !row.hidden)
        .map((row) => this.targets.get(row)),
    );
    review.listen((change) => this.#show(change));
    review.tell("format");
    // Laying out hundreds of rows is most of the work of opening the page, so the chart goes first.
    this.body.hidden = true;
    requestAnimationFrame(() => setTimeout(() => (this.body.hidden = false)));
    addEventListener("beforeprint", () => (this.body.hidden = false));
  }

  #tools() {
    const refilter = () => review.tell("filter");
    const input = (type, name) =>
      element("input", { type, placeholder: name, ariaLabel: name, oninput: refilter });
    this.words = input("search", "Filter");
    this.leastScore = input("number", "Least score");
    this.which = choice("Show", FILTERS, refilter);
    const format = choice("Latitude and longitude as", ANGLE_FORMATS, () => {
      review.angleText = ANGLE_FORMATS[format.value];
      review.tell("format");
    });
    const tools = [this.words, this.leastScore, this.which, this.hasPlaces ? format : ""];
    return element("div", { className: "tools" }, ...tools);
  }

  #files() {
    const saveCsv = () => save("targets_reviewed.csv", "text/csv", csvText());
    const names = { Accepted: "targets_accepted.gpx", "Not rejected": "targets_reviewed.gpx" };
    const title = this.hasPlaces ? "Waypoints for a plotter" : "This survey has no latitudes";
    this.gpxButtons = Object.entries(names).map(([value, name]) => {
      const saveGpx = () => save(name, "application/gpx+xml", gpxText(targetsThatAre(value)));
      return button(`Save GPX: ${value.toLowerCase()}`, saveGpx, { title, value });
    });
    const file = element("input", { type: "file", accept: ".csv,.txt,text/csv", hidden: true });
    file.onchange = async () => {
      if (file.files.length) this.loaded.textContent = await loadReview(file.files[0]);
      // Or the same file could not be chosen twice.
      file.value = "";
    };
    return element(
      "div",
      { className: "tools files" },
      ...this.gpxButtons,
      button("Save CSV", saveCsv, { title: "Every target, with its verdict and note" }),
      button("Load CSV", () => file.click(), { title: "A saved review, of this list or another" }),
      file,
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
    if (!rows.length) return;
    const at = rows.findIndex((row) => this.targets.get(row) === review.selected);
    review.select(this.targets.get(rows.at(Math.max(at + by, -1) % rows.length)).id);
  }

  #write(row, header, text) {
    const cell = row.cells[this.headers.indexOf(header)];
    if (cell && cell.textContent !== text) cell.textContent = text;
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
        this.#write(row, "Latitude", review.angleText(Number(target.lat_deg), "NS"));
        this.#write(row, "Longitude", review.angleText(Number(target.lon_deg), "EW"));
      }
      this.#write(row, "Verdict", target.verdict);
      this.#write(row, "Note", target.note);
      row.className = `${target.verdict} ${target === review.selected ? "selected" : ""}`;
      row.hidden = !this.#passes(row, target);
      review.listed[row.hidden ? "delete" : "add"](target.id);
      if (change === "select" && target === review.selected) this.#reveal(row);
    }
    const count = (filter) => targetsThatAre(filter).length;
    const carriedOver = count("Carried over");
    this.tally.textContent =
      `${review.listed.size} of ${review.targets.size} shown. ${count("Accepted")} accepted, ` +
      `${count("Rejected")} rejected, ${count("Not reviewed")} not reviewed.` +
      (carriedOver ? ` ${carriedOver} carried over from an earlier list, by place.` : "") +
      (review.isKept
        ? ""
        : " This browser will not keep your work: save the list before you leave.");
    this.tally.classList.toggle("warning", !review.isKept);
    for (const one of this.gpxButtons) one.disabled = !this.hasPlaces || !count(one.value);
    if (change === "edit" || change === "format") this.#showStrays();
  }

  #showStrays() {
    const items = review.strays.map(({ site, verdict, note }) => {
      const words = [`Was target ${site.id}`, sitePlace(site), verdict, note];
      return element("li", {}, words.filter(Boolean).join(" · "));
    });
    const title = `Earlier reviews that fit no one target of this list: ${items.length}`;
    this.strays.replaceChildren(element("summary", {}, title), element("ul", {}, ...items));
    this.strays.hidden = !items.length;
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
