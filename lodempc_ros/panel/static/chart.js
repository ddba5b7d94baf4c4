// One signal's card: its value, and its trend in the figure of _charts.py.

import { duration, fill, find, reading, timeUnit } from "./text.js";

export class Chart {
  constructor(signal, rig) {
    this.signal = signal;
    this.rig = rig;
    this.card = find("#signal").content.firstElementChild.cloneNode(true);
    this.card.dataset.name = signal.name;
    fill(find("h3", this.card), signal.name);
    fill(find(".kind", this.card), signal.kind);
    fill(find(".unit", this.card), signal.unit);
    // Only what is on the screen is built and drawn, so a rig of a hundred states costs no more than one of six.
    this.observer = new IntersectionObserver((entries) => this.look(entries.at(-1).isIntersecting));
    this.observer.observe(this.card);
  }

  look(visible) {
    this.visible = visible;
    if (!visible || this.building) return;
    const item = this.rig.charts[this.signal.kind === "input" ? "input" : "sensor"];
    this.building = Bokeh.embed.embed_item(item, find(".chart", this.card)).then((views) => {
      this.figure = views.roots[0].model.document;
    });
  }

  show(state, zoom) {
    const { name } = this.signal;
    const { value, age, stale, limits, outside } = state.signals[name];
    this.card.classList.toggle("stale", stale);
    this.card.classList.toggle("outside", outside);
    const note = !stale ? (outside ? "beyond its limit" : "") : age === null ? "no data" : `${duration(age)} old`;
    fill(find(".note", this.card), note);
    fill(find("output", this.card), reading(value, limits));
    if (this.figure && Object.hasOwn(state.trends, name)) this.draw(state, zoom);
  }

  draw(state, zoom) {
    const { name, trips } = this.signal;
    const { limits } = state.signals[name];
    const { main, reference, second = { t: [], y: [] }, plan = { t: [], mean: [], low: [], high: [] } } = state.trends[name];
    const { at_least = { t: [], y: [] }, at_most = { t: [], y: [] } } = state.trends[name];
    const model = (label) => this.figure.get_model_by_name(label);
    const [size, unit] = timeUnit(state.span);
    const future = this.rig.future * state.span;
    const edges = ["min", "max"].map((side) => state.reference[`${name}.${side}`] ?? null);

    const values = [...main.y, ...reference.y, ...edges, ...plan.mean.filter((_, k) => plan.t[k] <= future)];
    const known = values.filter((value) => value !== null);
    const shown = zoom && known.length ? known : [...known, ...limits, ...trips];
    const [low, high] = [Math.min(...shown), Math.max(...shown)];
    const margin = Math.max(0.06 * (high - low), 1e-3 * (limits[1] - limits[0]));
    model("y").setv({ start: low - margin, end: high + margin });
    model("x").setv({ start: -state.span / size, end: future / size });
    model("unit").format = `%f ${unit}`;

    const newest = { t: main.t.slice(-1), y: main.y.slice(-1) };
    const banded = edges.some((edge) => edge !== null);
    const band = { low: banded ? [edges[0] ?? low - margin] : [], high: banded ? [edges[1] ?? high + margin] : [] };
    const sources = { main, second, reference, plan, newest, band, at_least, at_most, limits: { y: limits }, trips: { y: trips } };
    for (const [label, columns] of Object.entries(sources)) {
      const scaled = ([key, column]) => [key, column.map((value) => (value ?? NaN) / (key === "t" ? size : 1))];
      const data = Object.fromEntries(Object.entries(columns).map(scaled));
      if (JSON.stringify(data) !== JSON.stringify(model(label).data)) model(label).data = data;
    }
  }
}
