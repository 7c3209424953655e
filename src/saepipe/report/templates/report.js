// The listeners are on the document, so they serve sections that a notebook adds later.
(() => {
  if (window.saepipeReady) return;
  window.saepipeReady = true;

  const showOnly = (elements, index) => elements.forEach((element, at) => { element.hidden = at !== index; });
  const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase().trim();
  const mapData = (map) => (map.data ??= JSON.parse(map.querySelector("script").textContent));
  const layerOf = (map) => mapData(map).layers[map.querySelector("select").selectedIndex];

  function paint(map) {
    const { fills } = layerOf(map);
    map.querySelectorAll(".domains path").forEach((path, at) => path.setAttribute("fill", fills[at] || "url(#saepipe-blank)"));
    showOnly(map.querySelectorAll(".legend"), map.querySelector("select").selectedIndex);
  }

  function point(event) {
    const path = event.target.closest?.(".saepipe .domains path");
    for (const map of document.querySelectorAll(".saepipe .map")) {
      const tooltip = map.querySelector(".tooltip");
      tooltip.hidden = !(path && map.contains(path));
      map.querySelector(".highlight").setAttribute("d", tooltip.hidden ? "" : path.getAttribute("d"));
      if (tooltip.hidden) continue;
      const { names, texts } = mapData(map);
      tooltip.firstChild.textContent = names[path.dataset.at];
      tooltip.lastChild.textContent = texts[layerOf(map).texts][path.dataset.at];
      const box = tooltip.parentNode.getBoundingClientRect();
      const above = event.clientY - tooltip.offsetHeight - 14;
      tooltip.style.left = `${Math.max(0, Math.min(event.clientX - box.left + 14, box.width - tooltip.offsetWidth))}px`;
      tooltip.style.top = `${(above > 0 ? above : event.clientY + 18) - box.top}px`;
    }
  }

  function filter(section) {
    const tables = section.querySelectorAll(".scroll");
    const chosen = section.querySelector("select").selectedIndex;
    const wanted = folded(section.querySelector("input").value);
    const rows = [...tables[chosen].querySelectorAll("tbody tr")];
    showOnly(tables, chosen);
    rows.forEach((row) => { row.hidden = !folded(row.cells[0].textContent).includes(wanted); });
    section.querySelector("[data-role=count]").textContent = wanted ? `${rows.filter((row) => !row.hidden).length} of ${rows.length}` : "";
  }

  function sort(heading) {
    const body = heading.closest("table").tBodies[0];
    const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    const numeric = heading.classList.contains("n");
    const { compare } = new Intl.Collator(undefined, { numeric: true });
    const keyed = [...body.rows].map((row) => {
      const cell = row.cells[heading.cellIndex];
      return { row, key: numeric ? Number(cell.dataset.value) : cell.textContent };
    });
    // Rows without a number stay last in both directions.
    keyed.sort((a, b) => (numeric ? isNaN(a.key) - isNaN(b.key) || sign * (a.key - b.key) || 0 : sign * compare(a.key, b.key)));
    body.replaceChildren();
    keyed.forEach(({ row }) => body.append(row));
    for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  }

  document.addEventListener("pointermove", point);
  document.addEventListener("pointerdown", point);
  document.addEventListener("input", ({ target }) => {
    if (target.matches(".saepipe [data-role=layer]")) paint(target.closest(".map"));
    if (target.matches(".saepipe .estimates :is(select, input)")) filter(target.closest(".estimates"));
  });
  document.addEventListener("click", ({ target }) => {
    if (target.matches(".saepipe [data-role=sort]")) sort(target.parentNode);
  });
})();
