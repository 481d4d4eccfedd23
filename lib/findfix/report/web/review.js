// The crew's work on the targets, which the chart, the table and the panel all show.
// The browser keeps an entry, { site, verdict, note }, for each place that was reviewed.

const VERDICTS = ["", "accepted", "rejected"];
const STORE = "findfix review 2";
/** An entry that fits no target is mentioned if it is this near one, and else is another site's. */
const SAME_SITE_M = 500;

class Review {
  /** By id. Each has the columns of targets.csv as text, and the crew's `verdict` and `note`. */
  targets = new Map();
  /** The ids that pass the table's filter. */
  listed = new Set();
  selected = null;
  isKept = true;
  angleText = Object.values(ANGLE_FORMATS)[0];
  #listeners = [];
  #storedStrays = [];
  #loadedStrays = [];

  load({ released_key, columns, targets }) {
    this.columns = columns;
    for (const record of targets) {
      const cells = Object.fromEntries(columns.map((name, at) => [name, record.cells[at]]));
      const own = { site: siteOf(cells), firstVerdict: cells.verdict, note: "" };
      this.targets.set(cells.id, { ...record, ...cells, ...own });
    }
    noteNeighbours([...this.targets.values()].map((target) => target.site));
    // Without latitudes, only the survey's name tells its east and north from another's.
    const [first] = this.targets.values();
    this.prefix = `${STORE} ${JSON.stringify(first.lat_deg ? "WGS 84" : document.title)} `;
    this.#storing(() => (this.#recall(), this.#adoptReleased(released_key)));
    // The same report may be open in another tab.
    addEventListener("storage", () => {
      this.#storing(() => this.#recall());
      this.tell("edit");
    });
  }

  /** Reviews of this ground that fit no target of this list. */
  get strays() {
    return [...this.#storedStrays, ...this.#loadedStrays];
  }

  /** `change` is edit, filter, format, select, or locate: show the selected one closely. */
  tell(change) {
    for (const listener of this.#listeners) listener(change);
  }

  listen(listener) {
    this.#listeners.push(listener);
  }

  select(id) {
    this.selected = this.targets.get(id) ?? null;
    this.tell("select");
  }

  edit(target, changes) {
    this.#keep(Object.assign(target, changes, { carried: null }));
    this.tell("edit");
  }

  /** Giving the same verdict again takes it back. */
  judge(verdict) {
    this.edit(this.selected, { verdict: this.selected.verdict === verdict ? "" : verdict });
  }

  /** Takes in a saved review. Its verdicts replace those here, but no note is lost. */
  merge(entries) {
    const pairs = matchByPlace(entries, [...this.targets.values()]);
    let changed = 0;
    for (const { entry, target, distanceM } of pairs) {
      const verdict = entry.verdict || target.verdict;
      if (target.verdict && target.verdict !== verdict) changed++;
      let note = entry.note.includes(target.note) ? entry.note : target.note;
      if (!note.includes(entry.note)) note += `\n${entry.note}`;
      this.#keep(Object.assign(target, { verdict, note, carried: carried(entry, target, distanceM) }));
    }
    this.#loadedStrays = entries.filter((entry) => !pairs.some((pair) => pair.entry === entry));
    this.tell("edit");
    return { matched: pairs.length, changed };
  }

  #storing(work) {
    try {
      work();
    } catch {
      this.isKept = false;
    }
  }

  #name({ site }) {
    const place = [site.latDeg ?? site.eastM, site.lonDeg ?? site.northM];
    return this.prefix + [site.kind, ...place, site.momentAm2].join(" ");
  }

  /** The entry moves to the target's present place, so that each item has only one. */
  #keep(target) {
    const { site, verdict, note, storedAs } = target;
    const name = this.#name(target);
    this.#storing(() => {
      if (verdict === target.firstVerdict && !note) localStorage.removeItem(name);
      else localStorage.setItem(name, JSON.stringify({ site, verdict, note }));
      if (storedAs && storedAs !== name) localStorage.removeItem(storedAs);
      target.storedAs = name;
    });
  }

  #recall() {
    const entries = Object.keys(localStorage)
      .filter((name) => name.startsWith(this.prefix))
      .map((name) => ({ ...storedEntry(name), name }))
      .filter((entry) => entry.site);
    const targets = [...this.targets.values()];
    const pairs = matchByPlace(entries, targets);
    for (const target of targets)
      Object.assign(target, { verdict: target.firstVerdict, note: "", storedAs: null, carried: null });
    for (const { entry, target, distanceM } of pairs) {
      const { verdict, note, name } = entry;
      Object.assign(target, { verdict, note, storedAs: name });
      target.carried = carried(entry, target, distanceM);
    }
    this.#storedStrays = entries.filter(
      (entry) =>
        (entry.verdict || entry.note) &&
        !pairs.some((pair) => pair.entry === entry) &&
        targets.some((target) => apartM(entry.site, target.site) < SAME_SITE_M),
    );
  }

  /** The first release kept a review by the list's hash and the id. It is copied once, and stays. */
  #adoptReleased(key) {
    const doneName = `findfix ${key} adopted`;
    if (localStorage.getItem(doneName)) return;
    for (const target of this.targets.values()) {
      const entry = storedEntry(`findfix ${key} ${target.id}`);
      if (!entry || target.storedAs) continue;
      this.#keep(Object.assign(target, { verdict: entry.verdict, note: entry.note }));
      if (this.isKept) localStorage.setItem(doneName, "true");
    }
  }
}

/** Null if there is none, or it is damaged. */
function storedEntry(name) {
  const text = localStorage.getItem(name);
  try {
    const entry = JSON.parse(text);
    return VERDICTS.includes(entry.verdict) ? { ...entry, note: String(entry.note) } : null;
  } catch {
    return null;
  }
}

/** Words for a review that was made on another list, or null. */
function carried(entry, target, distanceM) {
  if (entry.site.id === target.id && distanceM < 0.005) return null;
  return `Carried over from target ${entry.site.id} of an earlier list, ${distanceM.toFixed(1)} m away.`;
}

const review = new Review();
