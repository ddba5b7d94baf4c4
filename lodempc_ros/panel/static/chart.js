// One signal's card: its value, and its trend in the figure of _charts.py.

import { duration, element, fill, find, quantity, reading, share, timeUnit, unitText } from "./text.js";
import { clockTime, timeTicks } from "./times.js";

const LINGER = 4000; // ms

export class Chart {
  constructor(signal, rig) {
    this.signal = signal;
    this.rig = rig;
    this.card = find("#signal").content.firstElementChild.cloneNode(true);
    this.card.dataset.name = signal.name;
    fill(find("h3", this.card), signal.label);
    find("h3", this.card).title = signal.name;
    fill(find(".kind", this.card), signal.kind);
    fill(find(".unit", this.card), unitText(signal.unit));
    const chart = find(".chart", this.card);
    chart.onpointermove = chart.onpointerdown = (event) => this.hover(event.clientX - chart.getBoundingClientRect().left);
    chart.onpointerleave = (event) => event.pointerType === "mouse" && this.hover(null);
    // A finger does not leave, so its box closes when anything else is touched, the page scrolls, or after a while.
    chart.onpointerup = (event) => event.pointerType !== "mouse" && (this.closing = setTimeout(() => this.hover(null), LINGER));
    chart.onpointercancel = () => this.hover(null);
    this.listening = new AbortController();
    const closeBox = (event) => (clearTimeout(this.closing), !chart.contains(event.target) && this.hover(null));
    addEventListener("pointerdown", closeBox, { signal: this.listening.signal });
    // Only what is on the screen is built and drawn, so a rig of a hundred states costs no more than one of six.
    this.observer = new IntersectionObserver((entries) => this.look(entries.at(-1).isIntersecting));
    this.observer.observe(chart);
  }

  look(visible) {
    this.visible = visible;
    if (!visible || this.building) return;
    const item = this.rig.charts[this.signal.kind === "input" ? "input" : "sensor"];
    this.building = Bokeh.embed.embed_item(item, find(".chart", this.card)).then((views) => {
      this.view = views.roots[0];
      this.figure = this.view.model.document;
    });
  }

  remove() {
    this.observer.disconnect();
    this.listening.abort();
    this.building?.then(() => this.view.remove());
    this.card.remove();
  }

  // Shows the values at the pointer, which is so many pixels from the chart's left edge.
  hover(pixel) {
    this.pointer = pixel;
    const [box, line] = [find(".hover", this.card), find(".cursor", this.card)];
    const frame = this.view?.frame;
    box.hidden = line.hidden = pixel === null || !this.drawn || pixel < frame.bbox.left || pixel > frame.bbox.right;
    if (box.hidden) return;
    const { state, size, curves } = this.drawn;
    const { name, unit, kind } = this.signal;
    const time = frame.x_scale.invert(pixel) * size;
    const rows = Object.entries(curves).flatMap(([title, { t, y }]) => {
      const value = valueAt(t, y, time, kind === "input");
      return value === null ? [] : [element("div", {}, `${title} `, element("b", {}, quantity(value, state.signals[name].limits, unit)))];
    });
    fill(box, element("time", {}, clockTime(time, state.speed)), ...rows);
    line.style.left = `${pixel}px`;
    const left = pixel > frame.bbox.hcenter;
    Object.assign(box.style, { left: `${pixel + (left ? -8 : 8)}px`, translate: left ? "-100%" : "none" });
  }

  show(state, zoom) {
    const { name } = this.signal;
    const { value, age, stale, limits, outside, unconfirmed, condition, beside } = state.signals[name];
    this.card.classList.toggle("stale", stale);
    this.card.classList.toggle("outside", outside);
    this.card.classList.toggle("degraded", Boolean(condition));
    this.card.classList.toggle("unused", Boolean(condition) && this.signal.kind !== "input");
    const trends = Object.hasOwn(state.trends, name) && state.trends[name];
    const ofFresh = outside ? "beyond its limit" : trends.old_plan ? "plan outdated" : "";
    const note = unconfirmed ? "not confirmed: may be on" : !stale ? ofFresh : age === null ? "no data" : `${duration(age)} old`;
    fill(find(".note", this.card), [condition, note].filter(Boolean).join(" · "));
    fill(find(".beside", this.card), beside ? `${beside[0]} ${reading(beside[1], limits)}` : "");
    find(".beside", this.card).classList.toggle("advice", beside?.[0] === "advice");
    fill(find("output", this.card), reading(value, limits));
    fill(find(".share", this.card), this.signal.kind === "input" && !beside ? share(value, limits, this.signal.unit) : "");
    if (this.figure && trends) this.draw(state, zoom);
  }

  draw(state, zoom) {
    const { name, trips } = this.signal;
    const { limits } = state.signals[name];
    const { main, reference, second = { t: [], y: [] }, plan = { t: [], mean: [], low: [], high: [] } } = state.trends[name];
    const { at_least = { t: [], y: [] }, at_most = { t: [], y: [] }, old_plan = { t: [], mean: [] }, advice = { t: [], y: [] } } = state.trends[name];
    const model = (label) => this.figure.get_model_by_name(label);
    const [size] = timeUnit(state.span);
    const future = state.end + this.rig.future * state.span * (state.end === 0);
    const wanted = untilEnd(state.trends[name].ahead, state.end - state.span, future);
    const ahead = { t: wanted.t.slice(1), y: wanted.low.map((low, k) => (low === wanted.high[k] ? low : null)).slice(1) };

    const values = [...main.y, ...advice.y, ...(state.signals[name].beside ? second.y : []), ...reference.y, ...wanted.low, ...wanted.high, ...plan.mean.filter((_, k) => plan.t[k] <= future)];
    const known = values.filter((value) => value !== null);
    const shown = zoom && known.length ? known : [...known, ...limits, ...trips];
    const [low, high] = [Math.min(...shown), Math.max(...shown)];
    const margin = Math.max(0.06 * (high - low), 1e-3 * (limits[1] - limits[0]));
    model("y").setv({ start: low - margin, end: high + margin });
    model("x").setv({ start: (state.end - state.span) / size, end: future / size });
    const ticks = timeTicks(state.end - state.span, future, state.speed, this.card.clientWidth / 110);
    model("ticks").ticks = ticks.map(([time]) => time / size);
    model("time").major_label_overrides = new Map(ticks.map(([time, text]) => [time / size, text]));

    const newest = { t: main.t.slice(-1), y: main.y.slice(-1) };
    const band = { t: wanted.t, low: wanted.low.map((edge) => edge ?? low - margin), high: wanted.high.map((edge) => edge ?? high + margin) };
    const sources = { main, second, advice, reference, ahead, plan, old_plan: { t: old_plan.t, mean: old_plan.mean }, newest, band, at_least, at_most, limits: { y: limits }, trips: { y: trips } };
    for (const [label, columns] of Object.entries(sources)) {
      const scaled = ([key, column]) => [key, column.map((value) => (value ?? NaN) / (key === "t" ? size : 1))];
      const data = Object.fromEntries(Object.entries(columns).map(scaled));
      if (JSON.stringify(data) !== JSON.stringify(model(label).data)) model(label).data = data;
    }
    const intended = this.signal.kind === "input" ? "command" : "estimate";
    this.drawn = { state, size, curves: { actual: main, [intended]: second, advice, reference: { t: [...reference.t, ...ahead.t], y: [...reference.y, ...ahead.y] }, plan: { t: plan.t, y: plan.mean } } };
    this.hover(this.pointer ?? null);
  }
}

// The reference's edges from now on, held back to `start` and on to `end`. An open side is null.
function untilEnd(ahead, start, end) {
  if (!ahead) return { t: [], low: [], high: [] };
  const count = ahead.t.findIndex((time) => time > end) + 1 || ahead.t.length;
  const held = (edge) => [edge[0], ...edge.slice(0, count), edge[count - 1]];
  return { t: [start, ...ahead.t.slice(0, count), Math.max(end, ahead.t[count - 1])], low: held(ahead.low), high: held(ahead.high) };
}

// As the curve is drawn: in steps or in straight lines. Null beyond its ends and in a gap.
function valueAt(times, values, time, stepped) {
  const k = times.findLastIndex((each) => each <= time);
  if (k < 0 || k === times.length - 1 || values[k] === null || values[k + 1] === null) return null;
  return stepped ? values[k] : values[k] + ((values[k + 1] - values[k]) * (time - times[k])) / (times[k + 1] - times[k]);
}
