// Keeps the connection to the panel's node, shows what it says, and sends the operator's actions.

import { Chart } from "./chart.js";
import { Commissioning } from "./commissioning.js";
import { showEvents, shownAlarms } from "./events.js";
import { NumberForm } from "./form.js";
import { ask, dismiss } from "./question.js";
import { connectSchedule, showSchedule } from "./schedule.js";
import { Service } from "./service.js";
import { duration, element, fill, find, reading, sentence, share, short, withCode } from "./text.js";

const WRONG_TOKEN = 4401;
const TOO_MANY = 4429;
const PAUSE = 400; // ms between a state and the request for the next
const PATIENCE = 3000; // ms without a state, after which the page is stale
const LEVELS = ["good", "warning", "fault", "silent", "advising"];
const HOLDERS = {
  this: () => `This page holds the inputs. If you close or reload it, ${rig.on_leaving}.`,
  other: () => "Another page holds the inputs. Setting them here takes them over.",
  null: () => "No page holds the inputs. Setting them here takes them over.",
};

let socket, rig, charts, timer, answerTimer, ending, shown;
let afterReference; // what to do once the reference that was sent is in force
let now = 0; // the rig's time
let trendsEnd = null; // the same, once the operator has scrolled back
let heard = performance.now();
const service = new Service(act, ask);
const forms = {
  move: service.form,
  inputs: new NumberForm(find("#inputs"), (values) => (isEmpty(values) ? act("manual") : act("inputs", values))),
  reference: new NumberForm(find("#reference"), (values) => setReference(values)),
};

const steps = new Commissioning(act, download, closeLoop);
const isEmpty = (values) => !Object.keys(values).length;
const token = () => sessionStorage.getItem("token") ?? "";
const isOpen = () => socket?.readyState === WebSocket.OPEN;

// Firefox holds a websocket back for longer after each one that has failed, so one is opened only if the panel answers.
async function probe() {
  try {
    await fetch("stop", { cache: "no-store", signal: AbortSignal.timeout(PATIENCE) });
    connect();
  } catch {
    lose("No connection to the panel.");
    setTimeout(probe, 1000);
  }
}

function connect() {
  socket = new WebSocket(new URL("socket", location.href.replace(/^http/, "ws")));
  socket.onopen = () => socket.send(JSON.stringify({ token: token() }));
  socket.onmessage = (event) => {
    const message = JSON.parse(event.data);
    if (message.answer) return answer(message.answer);
    if (message.file) return save(message.file);
    if (message.pictures) return steps.showPictures(message.pictures);
    if (message.ending) return end(message.ending);
    if (ending && !message.rig) return;
    ending = null;
    heard = performance.now();
    timer = setTimeout(askForState, message.state ? PAUSE : 0);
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
      setTimeout(probe, 1000);
    }
  };
}

function askForState() {
  if (!isOpen()) return;
  const visible = charts.filter((chart) => chart.visible && !document.hidden).map((chart) => chart.signal.name);
  socket.send(JSON.stringify({ span: Number(find("#span").value), end: trendsEnd, charts: visible, steps: steps.isOpen }));
}

function download(what) {
  if (!isOpen()) return answer({ done: false, text: "no connection to the panel." });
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
  if (!isOpen()) return answer({ done: false, text: "no connection to the panel." });
  socket.send(JSON.stringify({ action, values }));
  find("#answer").hidden = true;
}

// By both ways, since either may be held up. A second stop changes nothing.
async function stop() {
  dismiss();
  afterReference = null;
  const wasSent = isOpen() && find("#login").hidden;
  if (wasSent) act("stop");
  try {
    const response = await fetch("stop", { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(token()) });
    find("#stopping").hidden = response.status !== 401;
    if (response.status === 401) {
      find("#login").hidden = false;
      find("#login input").focus();
    } else if (!wasSent || !isOpen() || isSilent()) answer(await response.json());
  } catch {
    if (!isOpen() || isSilent()) answer({ done: false, text: "no connection to the panel. Stop the rig at its own switch." });
  }
}

const isSilent = () => performance.now() - heard > PATIENCE;

function setReference(values, then) {
  const send = (action) => () => {
    afterReference = then;
    act(action, values);
  };
  if (isEmpty(values)) answer({ done: true, text: "Nothing was changed, so nothing was sent." });
  else if (shown.schedule?.state === "running") ask("A schedule is running. It can be paused for this reference, and resumed later.", { "Pause it, and set the reference": send("override") });
  else send("reference")();
}

function closeLoop() {
  const { edited } = forms.reference;
  if (isEmpty(edited)) return act("automatic");
  ask("The reference that you typed has not been set.", {
    "Set it, and close the loop": () => setReference(edited, () => act("automatic")),
    "Keep the one in force": () => (forms.reference.follow(), act("automatic")),
  });
}

function answer({ action, done, text, refused = true }) {
  const box = find("#answer");
  Object.assign(box, { hidden: !text, className: done ? "good" : "fault" });
  fill(find("span", box), done || !refused ? text : `Refused: ${text}`);
  clearTimeout(answerTimer);
  const mustBeRead = action === "stop" && rig?.on_stop; // an input may still be on
  if (done && !mustBeRead) answerTimer = setTimeout(() => (box.hidden = true), 5000);
  const form = action === "override" ? "reference" : action;
  if (done) forms[form]?.follow();
  if (done) steps.confirm(action);
  if (form !== "reference") return;
  if (done) afterReference?.();
  afterReference = null;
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
  shown = state;
  document.body.classList.remove("offline");
  find("#lost").hidden = true;
  const speed = state.speed === 1 ? "" : state.speed ? `${short(state.speed)} × real time` : "lock-step";
  fill(find("#where"), [rig.namespace === "/" ? "" : rig.namespace, speed].filter(Boolean).join(" · "));
  for (const mode of ["automatic", "manual"]) find(`#${mode}`).ariaPressed = state.mode === mode && !state.shadow;
  showStatus(state);
  showSchedule(state.schedule);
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
  find("#bypass").hidden = !state.trip;
  find("#unconfirmed").hidden = !state.unconfirmed.length;
  fill(find("#unconfirmed"), `The device has not confirmed the safe values. ${state.unconfirmed.join(" and ")} may still be on. Check the rig.`);
}

function showForms(state) {
  const { signals, reference, reachable, mode, shadow, held, holder } = state;
  const own = (values, key) => (Object.hasOwn(values, key) ? values[key] : null);
  const range = ([low, high], limits = [low, high]) => `${reading(low, limits)} to ${reading(high, limits)}`;
  const row = ({ name, label, unit }, more) => ({ key: name, label, unit, limits: signals[name].limits, ...more });
  const inputRow = (input, value, note = "") => {
    const { limits } = signals[input.name];
    const hint = [range(limits), share(value, limits, input.unit), note].filter(Boolean).join(" · ");
    return row(input, { value, hint, levels: input.levels, slider: true });
  };
  const inputs = mode === "manual" && !shadow ? rig.signals.filter((signal) => signal.kind === "input") : [];
  const wholeRigRow = (input) => (Object.hasOwn(held, input.name) ? inputRow(input, held[input.name]) : inputRow(input, signals[input.name].value, holder && "not commanded"));
  forms.inputs.show(inputs.map(wholeRigRow));
  service.show(rig, state, inputRow);
  fill(find("#holder"), HOLDERS[holder]());
  forms.reference.show(
    rig.signals.flatMap((signal) => {
      const { name } = signal;
      const hint = own(reachable, name) ? `can reach ${range(reachable[name], signals[name].limits)}` : `limits ${range(signals[name].limits)}`;
      if (Object.hasOwn(reference, name)) return [row(signal, { value: reference[name], hint })];
      const edges = [[`${name}.min`, `${signal.label} ≥`], [`${name}.max`, `${signal.label} ≤`]];
      if (!edges.some(([key]) => Object.hasOwn(reference, key))) return [];
      return edges.map(([key, label]) => row(signal, { key, label, hint, value: own(reference, key) }));
    }),
  );
}

for (const action of ["manual", "reset"]) find(`#${action}`).onclick = () => act(action);
find("#stop").onclick = stop;
find("#automatic").onclick = closeLoop;
find("#bypass").onclick = () => ask(`${sentence(shown.trip)}. Bypass this one trip, so that a reset can bring it back? That is recorded, and ends by itself.`, { "Bypass it": () => act("bypass_trip") });
connectSchedule(act, ask);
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
  if (!find("#stopping").hidden) stop();
  if (socket?.readyState === WebSocket.CLOSED) connect();
};
// A browser may put a page that was left on ice, with its socket open. That must not hold the inputs.
addEventListener("pagehide", () => socket?.close());
document.addEventListener("freeze", () => socket?.close());
setInterval(() => {
  if (rig && isOpen() && isSilent()) lose("The panel does not answer.");
}, 500);
probe();
