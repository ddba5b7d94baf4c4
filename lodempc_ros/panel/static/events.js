// The list of alarms and events. An alarm stays at the top until it is acknowledged.

import { element, fill, find, withCode } from "./text.js";

let shown = [];

// The ids of the alarms on the screen, so that one which nobody has seen yet is not acknowledged with them.
export const shownAlarms = () => shown;

function clock(text) {
  const time = new Date(text);
  const today = time.toDateString() === new Date().toDateString();
  return time.toLocaleString([], { dateStyle: today ? undefined : "short", timeStyle: "medium", hourCycle: "h23" });
}

function item({ time, text, alarm }, className) {
  const heading = element("time", { dateTime: time }, clock(time), alarm && !className ? " · acknowledged" : "");
  return element("li", { className }, heading, ...withCode(text));
}

export function showEvents({ alarms, events }) {
  shown = alarms.map((alarm) => alarm.id);
  fill(find("#alarms"), ...alarms.map((alarm) => item(alarm, "fault")));
  fill(find("#history"), ...events.map((event) => item(event, "")));
  fill(find("#unacknowledged"), alarms.length === 1 ? "1 alarm" : `${alarms.length} alarms`);
  find("#unacknowledged").hidden = find("#acknowledge").hidden = !alarms.length;
  find("#events").classList.toggle("empty", !alarms.length && !events.length);
}
