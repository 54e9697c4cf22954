"use strict";
// Adds sorting, searching and the picking of methods to a page that is complete without them.
// Names are only ever read and moved as text nodes, and never parsed as markup.

const MIN_SEARCHED_LINES = 5;
const collator = new Intl.Collator(undefined, { numeric: true });

function element(tag, properties) {
  return Object.assign(document.createElement(tag), properties);
}

// Reads a cell such as "1,250", "<= 30", "<1.0e-09", "12 ms" or "-inf". A dash gives NaN.
function figure(text) {
  const match = text.replaceAll(",", "").match(/(-?)(inf|\d[\d.]*(?:e[-+]?\d+)?)( ms)?/);
  if (!match) return NaN;
  return Number(match[1] + match[2].replace("inf", "Infinity")) / (match[3] ? 1000 : 1);
}

// A row whose first cell is empty continues the one above.
function entriesOf(table) {
  const entries = [];
  for (const row of table.querySelectorAll("tbody tr:not(.remainder)")) {
    if (row.cells[0].textContent || !entries.length) entries.push([]);
    entries.at(-1).push(row);
  }
  return entries;
}

function sorted(entries, heading, direction) {
  const numeric = heading.classList.contains("n");
  const keyed = entries.map((rows) => {
    const text = rows[0].cells[heading.cellIndex].textContent;
    return { rows, key: numeric ? figure(text) : text };
  });
  // Missing figures stay last in both directions.
  const byFigure = (a, b) => isNaN(a) - isNaN(b) || direction * ((a > b) - (a < b));
  const byText = (a, b) => direction * collator.compare(a, b);
  return keyed.sort((a, b) => (numeric ? byFigure : byText)(a.key, b.key)).map((each) => each.rows);
}

function addSorting(table, entries) {
  const headings = [...table.tHead.rows[0].cells];
  for (const heading of headings) {
    const button = element("button", { type: "button" });
    button.append(...heading.childNodes);
    heading.append(button);
    heading.addEventListener("click", () => {
      const states = [null, "ascending", "descending"];
      const state = states[(states.indexOf(heading.getAttribute("aria-sort")) + 1) % states.length];
      headings.forEach((each) => each.removeAttribute("aria-sort"));
      if (state) heading.setAttribute("aria-sort", state);
      const order = state ? sorted(entries, heading, state === "ascending" ? 1 : -1) : entries;
      table.tBodies[0].prepend(...order.flat());
    });
  }
}

function addSearch(table, entries) {
  const input = element("input", { type: "search", placeholder: "Search this table", ariaLabel: "Search this table" });
  const count = element("output");
  const bar = element("div", { className: "search screen" });
  bar.append(input, count);
  table.parentElement.before(bar);
  const texts = entries.map((rows) =>
    rows.flatMap((row) => [...row.cells].map((cell) => cell.textContent.toLowerCase())).join("\n"),
  );
  input.addEventListener("input", () => {
    const sought = input.value.trim().toLowerCase();
    const found = texts.map((text) => text.includes(sought));
    entries.forEach((rows, position) => rows.forEach((row) => (row.hidden = !found[position])));
    table.querySelector(".remainder")?.toggleAttribute("hidden", sought !== "");
    count.textContent = sought ? `${found.filter(Boolean).length} of ${entries.length}` : "";
  });
}

function addPicking(picker) {
  const boxes = [...picker.querySelectorAll("input")];
  const reset = element("button", { type: "button", className: "screen", textContent: "Show all" });
  const hint = element("p", { className: "note screen", textContent: "Pick methods to bring their curves forward." });
  const update = () => {
    const picked = boxes.filter((box) => box.checked).map((box) => box.value);
    for (const curve of picker.parentElement.querySelectorAll("[data-series]")) {
      curve.classList.toggle("faded", picked.length > 0 && !picked.includes(curve.dataset.series));
    }
    reset.hidden = picked.length === 0;
  };
  boxes.forEach((box) => (box.hidden = false));
  picker.before(hint);
  picker.append(reset);
  picker.addEventListener("change", update);
  reset.addEventListener("click", () => {
    boxes.forEach((box) => (box.checked = false));
    update();
  });
  update();
}

for (const table of document.querySelectorAll("table")) {
  const entries = entriesOf(table);
  if (entries.length > 1) addSorting(table, entries);
  if (entries.length >= MIN_SEARCHED_LINES) addSearch(table, entries);
}
document.querySelectorAll(".picker").forEach(addPicking);
