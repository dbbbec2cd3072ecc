// Elements and numbers. Text reaches the page only as text nodes, so no label is ever markup.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value != null) element.setAttribute(name, value);
  }
  for (const child of children.flat(Infinity)) {
    if (child != null && child !== false && child !== "") element.append(child);
  }
  return element;
}

const html = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

function show(element, ...children) {
  element.replaceChildren();
  fill(element, {}, children);
}

const whole = (number) => Math.round(number).toLocaleString("en-US");
const counted = (number, noun) => `${whole(number)} ${noun}${number === 1 ? "" : "s"}`;
const brief = (number) => number.toLocaleString("en-US", { maximumSignificantDigits: 6 });

/** A value with its standard error, to the digits that the error warrants. */
function estimate(value, error) {
  if (value === null) return "–";
  if (!error) return brief(value) + (error === null ? "" : " ± 0");
  const places = Math.max(1 - Math.floor(Math.log10(error)), 0);
  if (places > 8 || Math.abs(value) >= 1e12) {
    return `${value.toPrecision(6)} ± ${error.toPrecision(2)}`;
  }
  const digits = { minimumFractionDigits: places, maximumFractionDigits: places };
  return [value, error].map((number) => number.toLocaleString("en-US", digits)).join(" ± ");
}

/** About `wanted` round numbers from low to high. */
function roundTicks(low, high, wanted) {
  const rough = (high - low) / wanted;
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((factor) => factor * unit >= rough);
  const first = Math.ceil(low / step);
  const length = Math.floor(high / step) - first + 1;
  return Array.from({ length }, (_, index) => Number(((first + index) * step).toPrecision(14)));
}

function bar(share, colour) {
  const filled = html("span");
  Object.assign(filled.style, { width: `${100 * Math.min(share, 1)}%`, background: colour ?? "" });
  return html("span", { class: "bar" }, filled);
}

function chip(letter, background, color = "") {
  const element = html("span", { class: "chip", "aria-hidden": "true" }, letter);
  Object.assign(element.style, { background, color });
  return element;
}

const treatmentName = (look) =>
  html("span", { class: "treatment" }, chip(look.letter, look.fills[0], look.inks[0]),
    html("span", {}, look.name));

/** A table whose cells are text or elements. With `opens`, each row opens a context. */
function table({ head, rows, numeric = [], opens }, open) {
  const align = (column) => ({ class: numeric.includes(column) ? "number" : null });
  const opener = (text, index) =>
    html("button", { class: "link", type: "button", onclick: () => open(index) }, text);
  const line = (row, number) =>
    html("tr", {}, row.map((cell, column) =>
      html("td", align(column), opens && column === 0 ? opener(cell, opens[number]) : cell)));
  const heading = head.map((text, column) => html("th", { scope: "col", ...align(column) }, text));
  return html("div", { class: "scrolls" },
    html("table", { class: head.length ? null : "facts" },
      head.length > 0 && html("thead", {}, html("tr", {}, heading)),
      html("tbody", {}, rows.map(line))));
}

const section = (title, note, ...content) =>
  html("section", {}, html("h2", {}, title), note && html("p", { class: "note" }, note), content);
