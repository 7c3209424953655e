// The table of estimates. Only the rows that are asked for are in the document.
const plain = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase().trim();

function sortedRows(store, table, rows, { key, sign }) {
  const { codes, names } = store.domains[table.level];
  const texts = { code: codes, name: names }[key];
  if (texts) {
    const { compare } = new Intl.Collator(undefined, { numeric: true });
    return rows.sort((a, b) => sign * compare(texts[a], texts[b]));
  }
  if (!columnOf(table, key)) return rows;
  const values = numbersAt(store, columnOf(table, key).values);
  // Rows without a number stay last in both directions.
  return rows.sort((a, b) => Number.isNaN(values[a]) - Number.isNaN(values[b]) || sign * (values[a] - values[b]) || 0);
}

function headings(table, named, order) {
  const row = element("tr");
  const first = [{ key: "code", heading: table.level || "Domain" }, ...(named ? [{ key: "name", heading: "Name" }] : [])];
  for (const { key, heading } of [...first, ...table.columns]) {
    const cell = row.appendChild(element("th", "", ["code", "name", "flag"].includes(key) ? "" : "n"));
    cell.dataset.key = key;
    cell.appendChild(Object.assign(element("button", heading), { type: "button" })).dataset.role = "sort";
    if (key === order.key) cell.setAttribute("aria-sort", order.sign > 0 ? "ascending" : "descending");
  }
  return row;
}

function tabulate(section, { changed, pages = 1 } = {}) {
  const store = storeOf(section);
  const table = store.tables[chosen(section, store.tables, changed)];
  const domains = store.domains[table.level];
  const wanted = plain(section.querySelector("input").value);
  if (wanted) domains.plain ??= domains.codes.map((_, row) => plain(captionOf(domains, row)));
  const found = [...domains.codes.keys()].filter((row) => !wanted || domains.plain[row].includes(wanted));
  const shown = sortedRows(store, table, found, (section.order ??= {})).slice(0, pages * store.pageRows);
  const body = element("tbody");
  for (const row of shown) {
    const cells = table.columns.map((column) => {
      const text = cellText(store, column, row);
      return element("td", text, column.key === "flag" ? `flag ${text.split(" ").at(-1)}` : "n");
    });
    const name = domains.names ? [element("td", domains.names[row])] : [];
    body.appendChild(element("tr")).append(element("td", domains.codes[row]), ...name, ...cells);
  }
  section.pages = pages;
  section.querySelector("thead").replaceChildren(headings(table, domains.names, section.order));
  section.querySelector("tbody").replaceWith(body);
  section.querySelector("[data-role=more]").hidden = shown.length === found.length;
  const count = `${found.length.toLocaleString("en")} of ${domains.codes.length.toLocaleString("en")}`;
  section.querySelector("[data-role=count]").textContent = wanted ? count : "";
}

on("input", ".estimates :is(select, input)", (changed) => tabulate(changed.closest(".estimates"), { changed }));
on("click", "[data-role=more]", (button) => {
  const section = button.closest(".estimates");
  tabulate(section, { pages: (section.pages ?? 1) + 1 });
});
on("click", "[data-role=sort]", (button) => {
  const [section, { key }] = [button.closest(".estimates"), button.parentNode.dataset];
  section.order = { key, sign: section.order?.key === key ? -section.order.sign : 1 };
  tabulate(section);
  section.querySelector(`th[data-key="${key}"] button`).focus({ preventScroll: true });
});
