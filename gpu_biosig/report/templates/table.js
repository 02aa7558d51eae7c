// The cohort table. Only the rows in view are in the document, and data goes in as text alone.
"use strict";
(() => {
  const ROWS_IN_VIEW = 100;
  const [LINK, NAME, STATUS, REASON, LENGTH, MEASURES] = [0, 1, 2, 3, 4, 5];
  const byId = (id) => document.getElementById(id);
  const { rows, digits, verdicts } = JSON.parse(byId("data").textContent);
  const headings = [...byId("cohort").tHead.rows[0].cells];
  const collator = new Intl.Collator("en", { numeric: true });
  const formats = digits.map((n) => new Intl.NumberFormat("en", {  // as the rest of the page rounds
    minimumFractionDigits: n, maximumFractionDigits: n, roundingMode: "halfEven" }));
  let column = null, direction = 1, first = 0, sorted = rows, shown = rows;

  const count = (n) => n.toLocaleString("en");
  const isBlank = (value) => value === null || value === "";

  function clock(seconds) {
    const whole = Math.round(seconds), two = (n) => String(n).padStart(2, "0");
    return `${Math.floor(whole / 3600)}:${two(Math.floor(whole / 60) % 60)}:${two(whole % 60)}`;
  }

  function add(parent, tag, className, text = "") {
    return parent.appendChild(
      Object.assign(document.createElement(tag), { className, textContent: text }));
  }

  function addRow(body, row) {
    const line = add(body, "tr", "");
    const name = add(add(line, "td", "name"), row[LINK] ? "a" : "span", "text", row[NAME]);
    if (row[LINK]) name.href = row[LINK];
    add(add(line, "td", ""), "span", `badge ${row[STATUS]}`, row[STATUS]);
    add(line, "td", row[REASON] ? "text reason" : "", row[REASON]);
    add(line, "td", "number", row[LENGTH] === null ? "" : clock(row[LENGTH]));
    row.slice(MEASURES).forEach((value, i) =>
      add(line, "td", "number", value === null ? "" : formats[i].format(value)));
  }

  function draw() {
    const body = document.createElement("tbody"), inView = shown.slice(first, first + ROWS_IN_VIEW);
    inView.forEach((row) => addRow(body, row));
    byId("cohort").tBodies[0].replaceWith(body);
    byId("cohort").parentElement.scrollTop = 0;
    byId("range").textContent = shown.length
      ? `${count(first + 1)}–${count(first + inView.length)} of ${count(shown.length)}` : "none";
    byId("previous").disabled = first === 0;
    byId("next").disabled = first + ROWS_IN_VIEW >= shown.length;
  }

  function filter() {
    const wanted = byId("filter").value.trim().toLowerCase();
    shown = sorted.filter((row) =>
      [NAME, STATUS, REASON].some((i) => row[i].toLowerCase().includes(wanted)));
    first = 0;
    draw();
  }

  function compare(one, other) {
    const a = one[column], b = other[column];
    if (isBlank(a) || isBlank(b)) return isBlank(a) - isBlank(b);  // blanks stay last
    if (column === STATUS) return direction * (verdicts.indexOf(a) - verdicts.indexOf(b));
    return direction * (column >= LENGTH ? a - b : collator.compare(a, b));
  }

  headings.forEach((heading, place) => heading.addEventListener("click", () => {
    direction = column === NAME + place ? -direction : 1;
    column = NAME + place;
    headings.forEach((other) => other.removeAttribute("aria-sort"));
    heading.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
    sorted = [...rows].sort(compare);
    filter();
  }));
  byId("filter").addEventListener("input", filter);
  byId("previous").addEventListener("click", () => { first -= ROWS_IN_VIEW; draw(); });
  byId("next").addEventListener("click", () => { first += ROWS_IN_VIEW; draw(); });
  filter();
})();
