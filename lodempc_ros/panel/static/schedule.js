// The schedule's card: the present step, the time left, the next step, and the buttons that move it.

import { duration, element, fill, find } from "./text.js";

export function connectSchedule(act, ask) {
  find("#pause").onclick = () => act("pause_schedule");
  find("#resume").onclick = () => act("resume_schedule");
  find("#skip").onclick = () => ask("Skip the rest of this step?", { "Skip it": () => act("skip_event") });
  find("#restart").onclick = () => ask("Start the schedule again from its first step?", { "Start again": () => act("restart_schedule") });
}

export function showSchedule(schedule) {
  find("#schedule").hidden = !schedule;
  if (!schedule) return;
  const { state, event, waits_for, time_left, next } = schedule;
  const rows = [
    ["State", state],
    ["Step", event],
    ["Waits for", waits_for],
    ["Time left", time_left === null ? state !== "ended" && "not known yet" : duration(time_left)],
    ["Next", next],
  ];
  fill(find("#schedule dl"), ...rows.filter(([, text]) => text).flatMap(([title, text]) => [element("dt", {}, title), element("dd", {}, text)]));
  find("#schedule").classList.toggle("paused", state === "paused");
  find("#pause").hidden = state !== "running";
  find("#resume").hidden = state !== "paused";
  find("#skip").hidden = state === "ended";
}
