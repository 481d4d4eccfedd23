// Making elements, and reading the data that the page was written with.

/** Strings among the children become text, never markup. */
function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function button(text, onclick, properties = {}) {
  return element("button", { type: "button", onclick, ...properties }, text);
}

/** A button whose face is a sign, with its name for a tooltip and a screen reader. */
function signButton(sign, name, onclick) {
  return button(sign, onclick, { title: name, ariaLabel: name });
}

function choice(name, options, onchange) {
  const items = Object.keys(options).map((text) => element("option", {}, text));
  return element("select", { ariaLabel: name, onchange }, ...items);
}

function dataOf(container) {
  return JSON.parse(container.querySelector("script").textContent);
}

/** Undoes `packed` in layers.py. */
function unpacked(numbers) {
  const values = new Float64Array(numbers.length - 1);
  for (let at = 0, sum = 0; at < values.length; at++)
    values[at] = (sum += numbers[at + 1]) * numbers[0];
  return values;
}

/** With no exponent, and its thousands parted. */
function numberText(value) {
  return value.toLocaleString("en", { maximumSignificantDigits: 2 });
}

function clamped(value, least, most) {
  return Math.min(Math.max(value, least), most);
}

/** The greatest of 1, 2 or 5 times a power of ten that is no more than `most`. */
function roundStep(most) {
  const decade = 10 ** Math.floor(Math.log10(most));
  return decade * ([5, 2].find((step) => step * decade <= most) ?? 1);
}

/** The multiples of `step` from `low` to `high`, without binary rounding errors. */
function multiples(low, high, step) {
  const first = Math.ceil(low / step);
  const length = Math.floor(high / step) - first + 1;
  return Array.from({ length }, (_, at) => Number(((first + at) * step).toPrecision(12)));
}
