// Shadow, and what is out of service: one input in manual, a sensor, or the learning.

import { NumberForm } from "./form.js";
import { element, fill, find, quantity, unitText } from "./text.js";

const CONDITIONS = {
  "in manual": "is in manual.",
  "not following": "does not follow its command. The controller plans around it.",
  "out of service": "is out of service. Its estimate stands in.",
  "sensor fault": "is faulty or silent. Its estimate stands in.",
};

export class Service {
  constructor(act, ask) {
    this.form = new NumberForm(find("#move"), (values) => act("move", values));
    find("#go-live").onclick = () => ask(this.whatGoingLiveDoes(), { "Go live": () => act("go_live") });
    const leaving = () => `Go to shadow? Nobody here then commands the inputs: ${this.rig.on_leaving}. After that, STOP and the trips command nothing.`;
    find("#to-shadow").onclick = () => ask(leaving(), { "Go to shadow": () => act("shadow") });
    for (const list of ["#out ul", "#service ul"]) {
      find(list).onclick = ({ target: { dataset } }) => dataset.action && act(dataset.action, { name: dataset.signal });
    }
  }

  whatGoingLiveDoes() {
    const { rig, state } = this;
    if (state.mode !== "automatic") return `Go live? The controller is not active, so nobody then commands the inputs: ${rig.on_leaving}. To avoid that, press Automatic first.`;
    const start = ({ name, label, unit }) => {
      const { value, limits, stale, beside } = state.signals[name];
      const now = stale ? "has no known value" : `is at ${quantity(value, limits, unit)}`;
      return `${label} ${now}${beside ? `, and the advice is ${quantity(beside[1], limits, unit)}` : ""}.`;
    };
    return ["Go live? The controller then commands the rig.", ...rig.signals.filter(isInput).map(start)].join(" ");
  }

  // `inputRow` gives an input's row in a form, for a value.
  show(rig, state, inputRow) {
    Object.assign(this, { rig, state });
    this.showStop(rig, state);
    this.showShadow(state);
    const manual = rig.signals.filter(({ name }) => Object.hasOwn(state.manual_inputs, name));
    this.form.show(state.mode === "manual" ? [] : manual.map((input) => inputRow(input, state.manual_inputs[input.name])));

    const [out, inService] = [[], []];
    for (const signal of rig.signals.filter(({ kind }) => kind !== "estimated")) {
      const { name, label } = signal;
      const { condition } = state.signals[name];
      const isOut = manual.includes(signal) || condition === "out of service";
      const [take, back] = isInput(signal) ? [["input_manual", "To manual"], ["input_automatic", "To automatic"]] : [["sensor_out", "Take out"], ["sensor_back", "Put back"]];
      if (condition) out.push(row(label, CONDITIONS[condition], isOut && back, name));
      if (!isOut) inService.push(signal.trips.length ? row(label, "is needed by a trip") : row(label, "", take, name));
    }
    if (state.learning_paused) out.push(row("Learning", "is paused.", ["resume_learning", "Resume"]));
    else inService.push(row("Learning", "", ["pause_learning", "Pause"]));
    fill(find("#out ul"), ...out);
    fill(find("#service ul"), ...inService);
    find("#out").hidden = !out.length;
    find("#service").hidden = !rig.has_model;
  }

  showStop({ on_stop, stop_only_releases }, { shadow }) {
    fill(find("#stop small"), shadow ? "commands nothing" : stop_only_releases ? "only releases" : "");
    find("#stop").classList.toggle("idle", shadow);
    fill(find("#on-stop"), shadow ? "" : on_stop);
  }

  showShadow({ shadow, prediction_errors, trends }) {
    find("#shadow").hidden = !shadow;
    find(".legend .advice").hidden = !shadow && !Object.values(trends).some(({ advice }) => advice?.t.length > 1);
    find("#to-shadow").hidden = shadow;
    find("#predictions").hidden = !prediction_errors.length;
    fill(find("#predictions dl"), ...prediction_errors.flatMap(([label, text]) => [element("dt", {}, label), element("dd", {}, unitText(text))]));
  }
}

const isInput = (signal) => signal.kind === "input";

// `choice` is an action and its button's text.
function row(label, text, choice, name = "") {
  const item = element("li", {}, element("span", {}, element("b", {}, label), ` ${text}`));
  if (!choice) return item;
  const button = element("button", { ariaLabel: `${label}: ${choice[1]}` }, choice[1]);
  Object.assign(button.dataset, { action: choice[0], signal: name });
  item.append(button);
  return item;
}
