// A form of numbers. A field follows the value in force until the operator types in it, and only those are sent.

import { element, fill, find, quantity, reading, short, unitText } from "./text.js";

export class NumberForm {
  // `send` gets the edited fields by key, which may be none.
  constructor(form, send) {
    this.form = form;
    this.fields = new Map();
    form.addEventListener("submit", (event) => {
      event.preventDefault();
      send(this.edited);
    });
    form.addEventListener("keydown", (event) => event.key === "Escape" && this.follow());
  }

  get edited() {
    const edited = [...this.fields].filter(([, field]) => field.classList.contains("edited"));
    return Object.fromEntries(edited.map(([key, field]) => [key, field.value]));
  }

  follow() {
    for (const field of this.fields.values()) field.classList.remove("edited");
  }

  // Each row has a key, a label, a unit, limits and a value, and may have a hint, levels or a slider.
  show(rows) {
    this.form.hidden = !rows.length;
    const layout = JSON.stringify(rows.map((row) => [row.key, row.label, row.limits]));
    if (layout !== this.layout) {
      this.layout = layout;
      this.fields.clear();
      find(".rows", this.form).replaceChildren(...rows.map((row) => this.build(row)));
    }
    for (const { key, value, unit, limits, hint = "" } of rows) {
      const field = this.fields.get(key);
      const isEdited = field.classList.contains("edited");
      const text = value === null ? "" : field.options ? String(value) : reading(value, limits);
      fill(field.hint, hint);
      fill(field.unsent, isEdited ? `Not set yet. In force: ${value === null ? "none" : quantity(value, limits, unit)}` : "");
      if (!isEdited && field.value !== text) {
        field.value = text;
        if (field.slider) field.slider.value = value;
      }
    }
  }

  build({ key, label, unit, limits, levels = [], slider = false }) {
    const field = levels.length
      ? element("select", {}, ...levels.map((level) => element("option", { value: level }, reading(level, limits))))
      : element("input", { autocomplete: "off", spellcheck: false, placeholder: "none" });
    field.dataset.key = key;
    field.addEventListener(levels.length ? "change" : "input", () => field.classList.add("edited"));
    this.fields.set(key, field);
    field.hint = element("small");
    field.unsent = element("small", { className: "unsent" });
    const row = element("label", { className: "row" }, element("span", {}, label, field.hint), field, element("span", { className: "unit" }, unitText(unit)), field.unsent);
    if (slider && !levels.length) {
      // It only fills the field: a finger that scrolls the page must not move a pump.
      const [min, max] = limits;
      field.slider = element("input", { type: "range", min, max, step: short((max - min) / 200), ariaLabel: label });
      field.slider.addEventListener("input", () => {
        field.value = reading(field.slider.valueAsNumber, limits);
        field.classList.add("edited");
      });
      row.append(field.slider);
    }
    return row;
  }
}
