// Builds elements and words. Whatever comes from a rig file or a node only ever becomes a text node.

export const find = (selector, root = document) => root.querySelector(selector);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// Leaves an unchanged element alone, so that its text can be selected and a screen reader does not repeat it.
export function fill(parent, ...children) {
  const draft = element("div", {}, ...children);
  if (draft.innerHTML !== parent.innerHTML) parent.replaceChildren(...draft.childNodes);
}

export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);

// What stands between backticks is a key or a command.
export const withCode = (text) => text.split("`").map((part, k) => (k % 2 ? element("code", {}, part) : part));

// The range decides the decimals, so that the digits do not jump about. `describe_quantity` does the same for the nodes.
export function reading(value, [low, high]) {
  if (value === null) return "–";
  const decimals = Math.max(0, Math.ceil(-Math.log10((high - low) / 2000) - 1e-9));
  if (decimals > 5 || Math.abs(value) >= 1e7) {
    const size = Math.max(Math.abs(value), Math.abs(low), Math.abs(high));
    const power = 3 * Math.floor(Math.log10(size) / 3 + 1e-9);
    const [scaled, span] = [value / 10 ** power, Math.max(high - low, size / 10) / 10 ** power];
    if (power) return `${reading(scaled, [0, span])}×10${superscript(String(power))}`;
  }
  return (Number(value.toFixed(Math.min(decimals, 15))) + 0).toFixed(Math.min(decimals, 15));
}

const superscript = (text) => [...text].map((letter) => (letter === "-" ? "⁻" : "⁰¹²³⁴⁵⁶⁷⁸⁹"[letter])).join("");

// `m^3/s` as `m³/s`.
export const unitText = (unit) => unit.replace(/\^(-?\d+)(?![.\d])/g, (_, power) => superscript(power));

export const quantity = (value, limits, unit) => `${reading(value, limits)} ${unitText(unit)}`.trim();

// An input's share of its range, unless its value says just that.
export function share(value, [low, high], unit) {
  if (value === null || (unit === "%" && low === 0 && high === 100)) return "";
  return `${Math.round((100 * (value - low)) / (high - low)) + 0} % of range`;
}

export const short = (value, digits = 6) => String(Number(value.toPrecision(digits)));

export function timeUnit(seconds) {
  return seconds > 172800 ? [86400, "d"] : seconds > 7200 ? [3600, "h"] : seconds > 120 ? [60, "min"] : [1, "s"];
}

export function duration(seconds) {
  const [size, unit] = timeUnit(seconds);
  return `${Math.round(seconds / size)} ${unit}`;
}
