// The crew's work on the targets, which the chart, the table and the panel all show.

const VERDICTS = ["", "accepted", "rejected"];

class Review {
  /** By id. Each has the columns of targets.csv as text, and the crew's `verdict` and `note`. */
  targets = new Map();
  /** The ids that pass the table's filter. */
  listed = new Set();
  selected = null;
  isKept = true;
  angleText = Object.values(ANGLE_FORMATS)[0];
  #listeners = [];

  load({ key, columns, targets }) {
    Object.assign(this, { key, columns });
    for (const record of targets) {
      const cells = Object.fromEntries(columns.map((name, at) => [name, record.cells[at]]));
      this.targets.set(cells.id, { ...record, ...cells, note: "" });
    }
    this.#recall();
    // The same report may be open in another tab.
    addEventListener("storage", () => {
      this.#recall();
      this.tell("edit");
    });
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
    const { verdict, note } = Object.assign(target, changes);
    try {
      localStorage.setItem(this.#name(target), JSON.stringify({ verdict, note }));
    } catch {
      this.isKept = false;
    }
    this.tell("edit");
  }

  #name(target) {
    return `findfix ${this.key} ${target.id}`;
  }

  #recall() {
    for (const target of this.targets.values()) {
      try {
        const { verdict, note } = JSON.parse(localStorage.getItem(this.#name(target))) ?? target;
        if (VERDICTS.includes(verdict)) Object.assign(target, { verdict, note: String(note) });
      } catch {
        this.isKept = false;
      }
    }
  }
}

const review = new Review();
