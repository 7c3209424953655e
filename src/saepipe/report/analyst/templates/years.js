// One domain's estimates over the years, as a chart and a table.
function shape(name, attributes, text) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) made.setAttribute(key, value);
  return Object.assign(made, { textContent: text ?? "" });
}

function roundTicks(values) {
  const [least, most] = [Math.min(...values), Math.max(...values)];
  const span = most - least || Math.abs(most) || 1;
  const magnitude = 10 ** Math.floor(Math.log10(span / 5));
  const step = [1, 2, 5, 10].map((size) => size * magnitude).find((size) => span / size <= 5) ?? 10 * magnitude;
  const [first, last] = [Math.floor(least / step), Math.ceil(most / step)];
  return Array.from({ length: Math.max(last - first, 1) + 1 }, (_, at) => (first + at) * step);
}

function chart(points, notation) {
  const values = points.flatMap(({ estimate, lower, upper, direct }) => [estimate, lower, upper, direct]).filter(Number.isFinite);
  if (!values.length) return [shape("text", { x: 240, y: 140, "text-anchor": "middle" }, "No estimates")];
  const ticks = roundTicks(values);
  const times = points.every(({ year }) => Number.isFinite(+year)) ? points.map(({ year }) => +year) : [...points.keys()];
  const x = (at) => 90 + (365 * (times[at] - times[0])) / (times.at(-1) - times[0] || 1);
  const y = (value) => 250 - (238 * (value - ticks[0])) / (ticks.at(-1) - ticks[0]);
  const known = (key) => [...points.keys()].filter((at) => Number.isFinite(points[at][key])).map((at) => [x(at), y(points[at][key])]);
  const every = Math.ceil(points.length / 8);
  return [
    ...ticks.map((tick) => shape("path", { class: "grid", d: `M72 ${y(tick)}H475` })),
    ...ticks.map((tick) => shape("text", { x: 66, y: y(tick) + 4, "text-anchor": "end" }, numberText(notation, tick))),
    ...points.map(({ year }, at) => shape("text", { x: x(at), y: 272, "text-anchor": "middle" }, at % every ? "" : year)),
    shape("polygon", { class: "band", points: [...known("lower"), ...known("upper").reverse()].join(" ") }),
    shape("polyline", { class: "course", points: known("estimate").join(" ") }),
    ...known("direct").map(([left, top]) => shape("path", { class: "direct", d: `M${left} ${top - 5}l5 9h-10z` })),
    ...known("estimate").map(([cx, cy]) => shape("circle", { cx, cy, r: 3.5 })),
  ];
}

function drawCourse(section) {
  const store = storeOf(section);
  const label = section.querySelector("select[data-role=course]").value;
  const row = section.querySelector("[data-role=domain]").selectedIndex;
  const tables = store.tables.filter((table) => table.label === label && !table.level).reverse();
  const points = tables.map((table) => {
    const value = (key) => valueAt(store, columnOf(table, key), row);
    return { year: table.year, estimate: value("estimate"), lower: value("ci_lower"), upper: value("ci_upper"), direct: value("direct_estimate") };
  });
  section.querySelector(".chart").replaceChildren(...chart(points, columnOf(tables.at(-1), "estimate")));
  const columns = ["estimate", "cv", "change"].map((key) => columnOf(tables.at(-1), key)).filter(Boolean);
  const head = element("tr");
  head.append(element("th", "Year"), ...columns.map(({ heading }) => element("th", heading, "n")));
  const rows = tables.map((table) => {
    const texts = columns.map(({ key }) => (columnOf(table, key) ? cellText(store, columnOf(table, key), row) : "–"));
    const line = element("tr");
    line.append(element("td", table.year), ...texts.map((text) => element("td", text, "n")));
    return line;
  });
  section.querySelector("table").replaceChildren(head, ...rows);
}

function drawCourses() {
  document.querySelectorAll(".saepipe .years").forEach(drawCourse);
}

on("input", ".years select", (selector) => drawCourse(selector.closest(".years")));
