// Numbers and names as the page shows them. Names are only ever set as text.

export const byId = (id) => document.getElementById(id);

export function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

export function fillRows(body, rows) {
  const shown = JSON.stringify(rows);
  if (body.dataset.shown === shown) return; // or a selection could never be copied
  body.dataset.shown = shown;
  body.replaceChildren(...rows.map((row) => element("tr", ...row.map((cell) => element("td", cell)))));
}

export function short(value, digits = 4) {
  if (value === null) return "\u2013";
  const size = Math.abs(value);
  if (size && (size < 1e-3 || size >= 1e9)) return Number(value.toPrecision(digits)).toExponential();
  return String(size >= 10 ** digits ? Math.round(value) : Number(value.toPrecision(digits)));
}

// Fixed decimals, to about a thousandth of the recorded range, so that a live value holds still.
export function reading(value, [low, high]) {
  const decimals = 3 - Math.floor(Math.log10(high - low || 1));
  if (value === null || decimals > 8 || Math.abs(value) >= 1e9) return short(value);
  return value.toFixed(Math.max(decimals, 0)).replace(/^-(?=[0.]*$)/, "");
}

export function clock(seconds) {
  if (seconds < 600) return `${seconds.toFixed(1)} s`;
  const two = (value) => String(Math.floor(value % 60)).padStart(2, "0");
  return `${Math.floor(seconds / 3600)}:${two(seconds / 60)}:${two(seconds)}`;
}

// The unit that suits a length of time, and its size in seconds.
export function timeUnit(seconds) {
  return seconds >= 3 * 3600 ? ["h", 3600] : seconds >= 300 ? ["min", 60] : ["s", 1];
}
