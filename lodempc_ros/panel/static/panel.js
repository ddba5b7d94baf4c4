// Keeps the connection to the panel's node, shows what it says, and sends the operator's actions.

import { Chart } from "./chart.js";
import { Commissioning } from "./commissioning.js";
import { showEvents, shownAlarms } from "./events.js";
import { NumberForm } from "./form.js";
import { duration, element, fill, find, sentence, share, short, withCode } from "./text.js";

const WRONG_TOKEN = 4401;
const TOO_MANY = 4429;
const PAUSE = 400; // ms between a state and the request for the next
const PATIENCE = 3000; // ms without a state, after which the page is stale
const LEVELS = ["good", "warning", "fault", "silent"];
const HOLDERS = {
  this: "This page holds the inputs. If you close or reload it, they go to their safe values.",
  other: "Another page holds the inputs. Setting them here takes them over.",
  null: "No page holds the inputs. Setting them here takes them over.",
};

let socket, rig, charts, timer, answerTimer, ending;
let now = 0; // the rig's time
let trendsEnd = null; // the same, once the operator has scrolled back
let heard = performance.now();
const forms = {
  inputs: new NumberForm(find("#inputs"), (values) => act("inputs", values)),
  reference: new NumberForm(find("#reference"), (values) => act("reference", values)),
};

const steps = new Commissioning(act, download);

function connect() {
  socket = new WebSocket(new URL("socket", location.href.replace(/^http/, "ws")));
  socket.onopen = () => socket.send(JSON.stringify({ token: sessionStorage.getItem("token") ?? "" }));
  socket.onmessage = (event) => {
    const message = JSON.parse(event.data);
    if (message.answer) return answer(message.answer);
    if (message.file) return save(message.file);
    if (message.pictures) return steps.showPictures(message.pictures);
    if (message.ending) return end(message.ending);
    if (ending && !message.rig) return;
    ending = null;
    heard = performance.now();
    timer = setTimeout(ask, message.state ? PAUSE : 0);
    if (message.rig) build(message.rig);
    if (!message.state) find("#answer").hidden = true; // a new connection
    if (message.state) show(message.state);
  };
  socket.onclose = ({ code }) => {
    clearTimeout(timer);
    if (code === WRONG_TOKEN) {
      find("#login").hidden = false;
      fill(find("#headline"), "Locked");
      if (sessionStorage.getItem("token")) answer({ done: false, text: "that is not the token." });
    } else {
      lose(code === TOO_MANY ? "Too many pages are open on this panel." : "No connection to the panel.");
      setTimeout(connect, 1000);
    }
  };
}

function ask() {
  if (socket.readyState !== WebSocket.OPEN) return;
  const visible = charts.filter((chart) => chart.visible && !document.hidden).map((chart) => chart.signal.name);
  socket.send(JSON.stringify({ span: Number(find("#span").value), end: trendsEnd, charts: visible, steps: steps.isOpen }));
}

function download(what) {
  if (socket.readyState !== WebSocket.OPEN) return answer({ done: false, text: "no connection to the panel." });
  socket.send(JSON.stringify({ download: what, span: Number(find("#span").value), end: trendsEnd }));
}

function save({ name, text }) {
  const href = URL.createObjectURL(new Blob([text], { type: "text/csv" }));
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

// By half a span at a time, and no further back than the panel's start.
function scroll(direction) {
  const span = Number(find("#span").value);
  const end = Math.max((trendsEnd ?? now) + (direction * span) / 2, Math.min(span / 2, now));
  trendsEnd = end >= now ? null : end;
  find("#later").disabled = find("#live").disabled = trendsEnd === null;
}

// An action is never kept for later: it might then meet a rig in another state.
function act(action, values = {}) {
  if (socket.readyState !== WebSocket.OPEN) return answer({ done: false, text: "no connection to the panel." });
  socket.send(JSON.stringify({ action, values }));
  find("#answer").hidden = true;
}

function answer({ action, done, text }) {
  const box = find("#answer");
  Object.assign(box, { hidden: !text, className: done ? "good" : "fault" });
  fill(find("span", box), done ? text : `Refused: ${text}`);
  clearTimeout(answerTimer);
  if (done) answerTimer = setTimeout(() => (box.hidden = true), 5000);
  if (done) forms[action]?.follow();
  if (done) steps.confirm(action);
}

// The panel's last message, which stays until a panel is there again.
function end(message) {
  ending = message;
  clearTimeout(timer);
  document.body.classList.add("offline");
  fill(find("#lost"), message.text);
  Object.assign(find("#lost"), { hidden: false, className: message.safe ? "" : "unsafe" });
  showEvents(message);
  headline("silent", "Ended");
}

function lose(reason) {
  if (ending) return;
  find("#lost").className = "";
  document.body.classList.add("offline");
  fill(find("#lost"), `${reason} What you see is ${duration((performance.now() - heard) / 1000)} old, and STOP may not work.`);
  find("#lost").hidden = false;
  headline("silent", "Offline");
}

function headline(level, text) {
  find("#headline").className = level;
  fill(find("#headline"), text);
  document.title = `${text} · ${rig?.name ?? "lodempc"}`;
}

function build(described) {
  find("#login").hidden = true;
  const identity = (each) => JSON.stringify({ ...each, charts: null });
  if (rig && identity(rig) === identity(described)) return;
  // The page is not loaded again for a changed rig file, since it may be holding the inputs.
  const span = Number(find("#span").value);
  rig = described;
  fill(find("#name"), rig.name);
  fill(find("#span"), ...rig.spans.map((span) => element("option", { value: span }, duration(span))));
  find("#span").value = rig.spans.includes(span) ? span : rig.span;
  steps.build(rig);
  for (const chart of charts ?? []) chart.remove();
  charts = rig.signals.map((signal) => new Chart(signal, rig));
  find("#charts").append(...charts.map((chart) => chart.card));
  find("#charts").classList.toggle("few", charts.length <= 3);
  find("main").hidden = false;
}

function show(state) {
  document.body.classList.remove("offline");
  find("#lost").hidden = true;
  const speed = state.speed === 1 ? "" : state.speed ? `${short(state.speed)} × real time` : "lock-step";
  fill(find("#where"), [rig.namespace === "/" ? "" : rig.namespace, speed].filter(Boolean).join(" · "));
  for (const mode of ["automatic", "manual"]) find(`#${mode}`).ariaPressed = state.mode === mode;
  showStatus(state);
  showEvents(state);
  showForms(state);
  steps.show(state);
  now = state.time;
  fill(find("#learnt ul"), ...state.advice.map((text) => element("li", {}, ...withCode(text))));
  const learnt = state.learnt.flatMap(([label, text]) => [element("dt", {}, label), element("dd", {}, text)]);
  fill(find("#learnt dl"), ...learnt);
  find("#learnt").classList.toggle("empty", !learnt.length && !state.advice.length);
  for (const chart of charts) chart.show(state, find("#zoom").checked);
}

function showStatus(state) {
  const item = ({ source, level, text }) => element("li", { className: LEVELS[level] ?? "silent" }, element("b", {}, source), ...withCode(sentence(text)));
  fill(find("#findings"), ...state.findings.map(item));
  headline(LEVELS[state.headline.level], state.headline.text);
  find("#reset").classList.toggle("needed", state.needs_reset);
}

function showForms({ signals, reference, reachable, mode, held, holder }) {
  const own = (values, key) => (Object.hasOwn(values, key) ? values[key] : null);
  const range = ([low, high]) => `${short(low)} to ${short(high)}`;
  const row = ({ name, label, unit }, more) => ({ key: name, label, unit, limits: signals[name].limits, ...more });
  const inputRow = (input) => {
    const { limits } = signals[input.name];
    const value = own(held, input.name) ?? signals[input.name].value;
    const hint = [range(limits), share(value, limits, input.unit)].filter(Boolean).join(" · ");
    return row(input, { value, hint, levels: input.levels, slider: true });
  };
  const inputs = mode === "manual" ? rig.signals.filter((signal) => signal.kind === "input") : [];
  forms.inputs.show(inputs.map(inputRow));
  fill(find("#holder"), HOLDERS[holder]);
  forms.reference.show(
    rig.signals.flatMap((signal) => {
      const { name } = signal;
      const hint = own(reachable, name) ? `can reach ${range(reachable[name])}` : `limits ${range(signals[name].limits)}`;
      if (Object.hasOwn(reference, name)) return [row(signal, { value: reference[name], hint })];
      const edges = [[`${name}.min`, `${signal.label} ≥`], [`${name}.max`, `${signal.label} ≤`]];
      if (!edges.some(([key]) => Object.hasOwn(reference, key))) return [];
      return edges.map(([key, label]) => row(signal, { key, label, hint, value: own(reference, key) }));
    }),
  );
}

for (const action of ["automatic", "manual", "reset", "stop"]) find(`#${action}`).onclick = () => act(action);
find("#earlier").onclick = () => scroll(-1);
find("#later").onclick = () => scroll(1);
find("#live").onclick = () => scroll(Infinity);
find("#download").onclick = () => download("trend");
find("#acknowledge").onclick = () => act("acknowledge", Object.fromEntries(shownAlarms().map((id) => [id, true])));
find("#unacknowledged").onclick = () => find("#alarms").scrollIntoView({ block: "center" });
find("#answer button").onclick = () => (find("#answer").hidden = true);
find("#login").onsubmit = (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", find("#login input").value.trim());
  if (socket.readyState === WebSocket.CLOSED) connect();
};
// A browser may put a page that was left on ice, with its socket open. That must not hold the inputs.
addEventListener("pagehide", () => socket.close());
document.addEventListener("freeze", () => socket.close());
setInterval(() => {
  if (rig && socket.readyState === WebSocket.OPEN && performance.now() - heard > PATIENCE) lose("The panel does not answer.");
}, 500);
connect();
