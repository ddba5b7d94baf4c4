// Asks before an action. It is no modal dialog, since STOP must stay within reach.

import { element, fill, find } from "./text.js";

// `choices` are functions, by the text of their buttons.
export function ask(text, choices) {
  const button = ([title, action]) => element("button", { onclick: () => (dismiss(), action()) }, title);
  fill(find("#question span"), text);
  find("#question .buttons").replaceChildren(...Object.entries({ ...choices, Cancel: () => {} }).map(button));
  find("#question").hidden = false;
}

export function dismiss() {
  find("#question").hidden = true;
}
