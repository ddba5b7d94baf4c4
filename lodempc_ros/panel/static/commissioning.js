// The six steps that commission a rig. The panel keeps their results, so the page only remembers which step is open.

import { duration, element, fill, find, quantity, reading, sentence, short, unitText, withCode } from "./text.js";

const LAST = 6;
const LINES = { "+": "added", "-": "removed", "@": "gap" };

const cells = (...contents) => element("tr", {}, ...contents.map((content) => element("td", {}, content)));
const ended = (text) => sentence(text).replace(/[^.]$/, "$&.");
const note = (className) => (text) => element("li", { className }, ...withCode(ended(text)));
const rawText = (value) => (value === null || value === undefined ? "–" : short(value));

export class Commissioning {
  constructor(act, download, closeLoop) {
    Object.assign(this, { act, download, step: Number(sessionStorage.getItem("step") ?? 1) });
    const fields = (form) => Object.fromEntries([...form.elements].filter((each) => each.name).map((each) => [each.name, each.type === "checkbox" ? each.checked : each.value]));
    const sensor = () => ({ sensor: find("#point select").value });
    const forms = { point: "add point", trips: "trips", test: "start test" };
    for (const [id, action] of Object.entries(forms)) {
      find(`#${id}`).onsubmit = (event) => {
        event.preventDefault();
        act(action, fields(event.target));
      };
    }
    const clicks = {
      commission: () => this.open(!this.isOpen),
      back: () => this.go(this.step - 1),
      next: () => (this.step < LAST ? this.go(this.step + 1) : this.open(false)),
      cancel: () => act("cancel"),
      save: () => act("save", { id: this.shownEdit }),
      discard: () => act("discard"),
      calibrate: () => act("calibrate", sensor()),
      noise: () => act("noise", sensor()),
      take: () => act("manual"),
      accept: () => act("accept"),
      refit: () => act("fit"),
      repeat: () => this.go(4),
      log: () => download("step_test"),
      close: closeLoop,
      keep: () => act("keep reference"),
    };
    for (const [id, click] of Object.entries(clicks)) find(`#${id}`).onclick = click;
    for (const button of document.querySelectorAll("[data-step]")) button.onclick = () => this.go(Number(button.dataset.step));
    find("#step2 tbody").onclick = ({ target }) => target.dataset.point && act("remove point", { ...sensor(), ...JSON.parse(target.dataset.point) });
    for (const picture of document.querySelectorAll("#review img")) picture.onclick = () => picture.classList.toggle("large");
    find("#point select").onchange = () => this.show(this.state);
  }

  get isOpen() {
    return !find("#steps").hidden;
  }

  open(open) {
    find("#steps").hidden = !open;
    fill(find("#commission"), open ? "Hide the commissioning steps" : "Commission this rig");
    this.go(this.step);
  }

  go(step) {
    this.step = step;
    sessionStorage.setItem("step", step);
    for (let each = 1; each <= LAST; each++) {
      find(`#step${each}`).hidden = each !== step;
      find(`[data-step="${each}"]`).ariaCurrent = each === step ? "step" : null;
    }
    find("#back").disabled = step === 1;
    fill(find("#next"), step < LAST ? "Next" : "Done");
    // The operator's own forms are borrowed by the steps that need them.
    const slot = (home) => this.isOpen && step === home && find(`#step${home} .slot`);
    for (const [id, home] of [["inputs", 3], ["reference", 6]]) {
      if (slot(home)) slot(home).append(find(`#${id}`));
      else find("#events").before(find(`#${id}`));
    }
    if (this.isOpen) scrollTo(0, 0);
  }

  build(rig) {
    const isFirst = !this.rig;
    this.rig = rig;
    this.inputs = rig.signals.filter((signal) => signal.kind === "input");
    this.sensors = rig.signals.filter((signal) => ["measured", "load"].includes(signal.kind));
    fill(find("#file"), rig.file);
    const chosen = find("#point select").value;
    fill(find("#point select"), ...this.sensors.map(({ name, label }) => element("option", { value: name }, label)));
    if (this.sensors.some(({ name }) => name === chosen)) find("#point select").value = chosen;
    pairs(find("#trips .pairs"), ["Below", "Above"], ["trip_min", "trip_max"], this.sensors, (sensor) => [sensor.trip_min, sensor.trip_max]);
    const outputs = this.sensors.filter((signal) => signal.kind === "measured");
    const choice = (signal, k) => element("label", {}, element("input", { type: "checkbox", name: `${signal.name}.held`, checked: k < this.inputs.length }), `The loop is to hold ${signal.label}`);
    fill(find("#held"), ...(outputs.length > this.inputs.length && !rig.has_reference ? outputs.map(choice) : []));
    if (isFirst) this.open(!rig.has_model);
  }

  // An action of this page has been carried out.
  confirm(action) {
    if (action === "add point") for (const field of document.querySelectorAll("#point input")) field.value = "";
    if (action === "save" && this.step === 5) this.go(6);
  }

  show(state) {
    if (state?.mode === "excitation" && !this.state && !this.isOpen) this.open(true); // for its progress, and its end
    if (!state?.steps) return;
    const { steps } = (this.state = state);
    if (this.wasTesting && steps.test?.completed && this.step === 4) this.go(5);
    this.wasTesting = steps.test?.running;
    fill(find("#unwritable"), ...(steps.unwritable ? [note("warning")(`Nothing can be saved. ${steps.unwritable}`)] : []));
    this.showProgress(steps);
    this.showEdit(steps);
    this.showSignals(state);
    this.showCalibration(state);
    this.showProtections(state);
    this.showTest(state);
    this.showReview(state);
    this.showLoop(state);
  }

  showProgress({ test, progress }) {
    const testing = test?.running && [`${test.steps ? `Step ${test.steps} of up to ${test.planned}` : "Step test"}, after ${duration(test.seconds)}: ${test.activity}`, test.steps, test.planned + 1];
    const [title, done, total] = testing || progress || [];
    find("#progress").hidden = !title;
    if (!title) return;
    fill(find("#progress span"), testing || !done ? title : `${title}: ${done}${total ? ` of ${total}` : ""}`);
    if (total) Object.assign(find("#progress progress"), { max: total, value: done });
    else find("#progress progress").removeAttribute("value");
    find("#cancel").hidden = !testing && !this.state.steps.fitting;
    fill(find("#cancel"), testing ? "End the test" : "Cancel");
  }

  showEdit({ edit, progress }) {
    if (edit && edit.id !== this.shownEdit) scrollTo(0, 0);
    this.shownEdit = edit?.id;
    find("#edit").hidden = !edit;
    find("#pages").hidden = find("#steps nav").inert = Boolean(edit);
    find("#save").disabled = Boolean(progress);
    if (!edit) return;
    fill(find("#edit .notes"), ...edit.warnings.map(note("warning")));
    fill(find("#edit pre"), ...edit.lines.map((line) => element("div", { className: LINES[line[0]] ?? "" }, line[0] === "@" ? "…" : line)));
  }

  showSignals({ signals, steps, findings, shadow }) {
    const row = ({ name, label, unit, kind, safe }) => {
      const { value, limits, stale } = signals[name];
      const isRaw = steps.uncalibrated.includes(name);
      const text = stale ? "no reading" : isRaw ? "not calibrated" : quantity(value, limits, unit);
      return cells(label, stale ? "–" : rawText(steps.raw[name]), kind === "input" && !stale && !shadow && value === safe ? `${text} (safe)` : text);
    };
    fill(find("#step1 tbody"), ...[...this.sensors, ...this.inputs].map(row));
    const errors = findings.flatMap(({ text }) => text.match(/device: .*/) ?? []);
    const raw = this.sensors.filter(({ name }) => steps.uncalibrated.includes(name) || signals[name].outside);
    const problem = (name) => (steps.uncalibrated.includes(name) ? "gives raw counts" : "is beyond its limits, and may lack its calibration");
    const advice = raw.map(({ name, label }) => `${label} ${problem(name)}. Calibrate it in step 2, and then reset any trip`);
    fill(find("#step1 .notes"), ...errors.map(note("fault")), ...advice.map(note("warning")));
  }

  showCalibration({ steps }) {
    const { name, label, unit, limits } = this.sensors.find((sensor) => sensor.name === find("#point select").value);
    const { points, result, warnings } = steps.sensors[name];
    fill(find("#point .unit"), unit && `(${unitText(unit)})`);
    find("#point [name=raw]").placeholder = `now ${rawText(steps.raw[name])}`;
    const row = ({ raw, value, noise }) => {
      const remove = element("button", {}, "Remove");
      remove.dataset.point = JSON.stringify({ raw, value });
      return cells(quantity(value, limits, unit), short(raw), noise === null ? "typed" : short(noise, 2), remove);
    };
    fill(find("#step2 tbody"), ...points.map(row));
    fill(find("#calibration"), result && `${label} = ${result}`);
    fill(find("#step2 .notes"), ...warnings.map(note("warning")));
    find("#calibrate").disabled = !result;
  }

  showProtections({ steps, mode, needs_reset, shadow }) {
    find("#take").hidden = mode === "manual" && !shadow;
    fill(find("#protections"), ...steps.protections.map(([title, tried, words]) => element("li", { className: tried ? "tried" : "" }, `${title}: ${words}`)));
    const notes = [
      shadow && "the rig is in shadow, so no input can be moved, and STOP and the trips command nothing",
      needs_reset && "the rig is stopped. Press Reset to move an input",
      steps.protections.length === 1 && "the rig has no trip. Give each level or temperature one",
      !this.rig.has_heartbeat && "the rig has no heartbeat, so the device keeps its outputs if this computer fails",
    ];
    fill(find("#step3 .notes"), ...notes.filter(Boolean).map(note("warning")));
  }

  showTest({ steps: { bounds, test, progress } }) {
    const bounded = [...this.inputs, ...this.sensors].filter(({ name }) => Object.hasOwn(bounds, name));
    if (this.bounds !== JSON.stringify(bounds)) pairs(find("#test .pairs"), ["From", "To"], ["min", "max"], bounded, ({ name }) => bounds[name]);
    this.bounds = JSON.stringify(bounds);
    for (const field of find("#test").elements) field.disabled = Boolean(test?.running);
    find("#test .apply").hidden = Boolean(test?.running);
    find("#test .apply").disabled = Boolean(progress);
    fill(find("#outcome"), test && !test.running ? outcome(test) : "");
  }

  showReview({ steps: { test, review, refusal, progress } }) {
    const isOver = Boolean(test && !test.running);
    const verdict = !isOver ? "Run the step test first." : !review ? outcome(test) : review.saved ? "This model is in the file." : "";
    fill(find("#verdict"), verdict);
    fill(find("#step5 .notes"), ...(refusal ? [note("fault")(refusal)] : []), ...(review?.warnings ?? []).map(note("warning")));
    find("#review").hidden = !review;
    find("#accept").hidden = !review || review.saved;
    find("#refit").hidden = !isOver || Boolean(progress);
    fill(find("#refit"), review || refusal ? "Fit again" : "Fit what was recorded");
    find("#log").hidden = !isOver;
    fill(find("#repeat"), test ? "Repeat the test" : "Go to the step test");
    if (!review) return;
    if (review.id !== this.pictured) this.download("pictures");
    this.pictured = review.id;
    fill(find("#review dl"), ...review.models.flatMap(([title, text]) => [element("dt", {}, title), element("dd", {}, text)]));
    const row = ({ name, label, unit }) => cells(label, ...review.errors[name].map((error) => (error === null ? "–" : `${short(error, 2)} ${unitText(unit)}`)));
    fill(find("#review tbody"), ...this.sensors.filter(({ name }) => Object.hasOwn(review.errors, name)).map(row));
    fill(find("#coverage"), ...review.coverage.map((text) => element("li", {}, ended(text))));
    const meaning = " They test the loop against this model, with wrong constants, more lag, noise and a disturbance. They do not test the model against the rig. ";
    fill(find("#trials"), element("b", {}, `${review.passed} of ${review.trials} stress trials pass.`), meaning, ...withCode(review.advice.join(" ")));
    find("#trials").hidden = find("#stress").hidden = !review.trials;
  }

  showPictures(pictures) {
    for (const id of ["fit", "stress"]) if (pictures[id]) find(`#${id}`).src = pictures[id];
  }

  showLoop({ mode, needs_reset, shadow }) {
    const text = !this.rig.has_model ? "The rig has no model yet. Run the step test, and accept its fit."
      : needs_reset ? "The rig is stopped. Press Reset first."
      : shadow ? "The rig is in shadow. The controller only advises until you go live."
      : mode === "automatic" ? "The loop is closed. Try a low and a high reference. At its next start, the rig goes to the file's reference by itself, so keep the one that you want."
      : "Set a reference well within the limits. The controller starts from the present inputs, and may move them at once.";
    fill(find("#loop"), text);
    find("#close").disabled = !this.rig.has_model || needs_reset || mode === "automatic";
    find("#keep").disabled = !this.rig.has_model;
  }
}

const outcome = ({ completed, activity, steps, seconds }) => steps === null ? `An earlier test has left the log ${activity}. It can be fitted, unless a sensor was calibrated since.` : `The test ${completed ? "ended" : "was cut short"} after ${steps} step${steps === 1 ? "" : "s"} and ${duration(seconds)}: ${activity}.`;

// As the value is shown everywhere, unless that would round it: these fields are sent whether they are edited or not.
const exact = (value, limits) => (Number(reading(value, limits).replace("×10", "e").normalize("NFKC").replace("−", "-")) === value ? reading(value, limits) : String(value));

// A row with two fields for each signal.
function pairs(parent, titles, leaves, signals, values) {
  const row = (signal) => {
    const field = (value, k) => element("input", { name: `${signal.name}.${leaves[k]}`, value: value === null ? "" : exact(value, signal.limits), placeholder: "none", autocomplete: "off", ariaLabel: `${signal.label}: ${titles[k]}` });
    return [element("span", {}, signal.label), ...values(signal).map(field), element("span", { className: "unit" }, unitText(signal.unit))];
  };
  parent.replaceChildren(element("span"), ...titles.map((title) => element("small", {}, title)), element("span"), ...signals.flatMap(row));
}
