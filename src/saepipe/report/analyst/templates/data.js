// The numbers that web_data.py stored, and the choice of what to show.
const stores = new Map();

function storeOf(section) {
  const key = section.dataset.source;
  if (!stores.has(key)) stores.set(key, JSON.parse(document.querySelector(`script[data-store="${key}"]`).textContent));
  return stores.get(key);
}

function numbersAt(store, place) {
  if (Array.isArray(store.arrays[place])) {
    const [type, base64, offset, scale] = store.arrays[place];
    const letters = atob(base64);
    const bytes = new Uint8Array(letters.length);
    for (let at = 0; at < letters.length; at += 1) bytes[at] = letters.charCodeAt(at);
    const packed = new window[`${type}Array`](bytes.buffer);
    store.arrays[place] = type === "Float64" ? packed : Float64Array.from(packed, (whole) => (whole ? (whole + offset) / scale : NaN));
  }
  return store.arrays[place];
}

const columnOf = (table, key) => table.columns.find((column) => column.key === key);
const valueAt = (store, column, row) => (column ? numbersAt(store, column.values)[row] : NaN);

function numberText(column, value) {
  column.format ??= new Intl.NumberFormat("en", { minimumFractionDigits: column.decimals, maximumFractionDigits: column.decimals });
  return Number.isNaN(value) ? "–" : column.format.format(value * column.factor) + column.suffix;
}

function cellText(store, column, row) {
  if (column.key === "flag") return store.flags[valueAt(store, column, row)];
  if ("withheld" in column && numbersAt(store, column.withheld)[row]) return "withheld";
  const text = numberText(column, valueAt(store, column, row));
  const [lower, upper] = column.interval?.map((place) => numbersAt(store, place)[row]) ?? [NaN];
  return Number.isNaN(lower) ? text : `${text} (${numberText(column, lower)} to ${numberText(column, upper)})`;
}

function captionOf({ codes, names }, row) {
  return names?.[row] && names[row] !== codes[row] ? `${names[row]} (${codes[row]})` : codes[row];
}

// The place of the item that the section's selectors ask for. The one just changed wins, and the others follow it.
function chosen(section, items, changed) {
  const selectors = [...section.querySelectorAll("select[data-key]")];
  const weights = { label: 1, year: 2, level: 2 };
  const fit = (item) => selectors.reduce((sum, selector) => {
    const { key } = selector.dataset;
    if (item[key] === selector.value) return sum + (selector === changed ? 10 : weights[key]);
    return sum + (key === "label" && selector.value.startsWith(item.label) ? 0.5 : 0);
  }, 0);
  const fits = items.map(fit);
  const place = fits.indexOf(Math.max(...fits));
  for (const selector of selectors) selector.value = items[place][selector.dataset.key];
  return place;
}

function element(name, text, className) {
  return Object.assign(document.createElement(name), { textContent: text ?? "" }, className ? { className } : null);
}

function on(type, selector, action) {
  document.addEventListener(type, ({ target }) => target.matches?.(`.saepipe ${selector}`) && action(target));
}
