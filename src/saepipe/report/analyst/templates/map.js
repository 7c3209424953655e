// The map: its colours, and what it says of the domain that is pointed at.
const layersOf = (map) => (map.layers ??= JSON.parse(map.querySelector("[data-role=layers]").textContent));
const layerOf = (map) => layersOf(map).layers[map.place ?? 0];

function paint(map, changed) {
  map.place = chosen(map, layersOf(map).layers, changed);
  const store = storeOf(map);
  const { table, column, level, palette, low, high } = layerOf(map);
  const values = numbersAt(store, columnOf(store.tables[table], column).values);
  const colours = layersOf(map).palettes[palette];
  for (const sheet of map.querySelectorAll(".sheet")) {
    sheet.hidden = sheet.dataset.level !== level;
    if (sheet.hidden) continue;
    const { blank } = sheet.querySelector(".domains").dataset;
    for (const path of sheet.querySelectorAll(".domains path[data-at]")) {
      const step = Math.floor(((values[path.getAttribute("data-at")] - low) / (high - low)) * colours.length);
      path.setAttribute("fill", colours[Math.max(0, Math.min(step, colours.length - 1))] ?? blank);
    }
  }
  map.querySelectorAll(".legend").forEach((legend, at) => { legend.hidden = at !== map.place; });
}

function description(store, table, row) {
  const text = (key) => (columnOf(table, key) ? cellText(store, columnOf(table, key), row) : "–");
  const interval = text("ci_lower") === "–" ? "–" : `${text("ci_lower")} to ${text("ci_upper")}`;
  const lines = [["Estimate", text("estimate")], ["Interval", interval]];
  for (const key of ["cv", "rank", "p_poorest_fifth", "change", "direct_estimate", "direct_cv", "n_sample"]) {
    lines.push([columnOf(table, key)?.heading, text(key)]);
  }
  const known = lines.filter(([, value]) => value !== "–").map((line) => line.join(": "));
  return [...(text("estimate") === "–" ? ["No estimate"] : []), ...known].join("\n").replace(/Sample: 0$/, "Not sampled");
}

function point(event) {
  const path = event.target.closest?.(".saepipe .domains path");
  for (const map of document.querySelectorAll(".saepipe .map")) {
    const tooltip = map.querySelector(".tooltip");
    tooltip.hidden = !(path && map.contains(path));
    map.querySelector(".sheet:not([hidden]) .highlight").setAttribute("d", tooltip.hidden ? "" : path.getAttribute("d"));
    if (tooltip.hidden) continue;
    const [store, { level, table }, { at, code }] = [storeOf(map), layerOf(map), path.dataset];
    tooltip.firstChild.textContent = code ?? captionOf(store.domains[level], at);
    tooltip.lastChild.textContent = at ? description(store, store.tables[table], at) : "No estimate";
    const box = tooltip.parentNode.getBoundingClientRect();
    const above = event.clientY - tooltip.offsetHeight - 14;
    tooltip.style.left = `${Math.max(0, Math.min(event.clientX - box.left + 14, box.width - tooltip.offsetWidth))}px`;
    tooltip.style.top = `${(above > 0 ? above : event.clientY + 18) - box.top}px`;
  }
}

document.addEventListener("pointermove", point);
document.addEventListener("pointerdown", point);
on("input", ".map select", (selector) => paint(selector.closest(".map"), selector));
