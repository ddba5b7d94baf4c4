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

// The range decides the decimals, so that the digits do not jump about.
export function reading(value, [low, high]) {
  if (value === null) return "–";
  const decimals = Math.max(0, Math.ceil(-Math.log10((high - low) / 2000)));
  if (decimals > 6 || Math.abs(value) >= 1e7) return value ? value.toExponential(3) : "0";
  return (Number(value.toFixed(decimals)) + 0).toFixed(decimals);
}

export const short = (value, digits = 6) => String(Number(value.toPrecision(digits)));

export function timeUnit(seconds) {
  return seconds > 172800 ? [86400, "d"] : seconds > 7200 ? [3600, "h"] : seconds > 120 ? [60, "min"] : [1, "s"];
}

export function duration(seconds) {
  const [size, unit] = timeUnit(seconds);
  return `${Math.round(seconds / size)} ${unit}`;
}
