// The time axis. A time is in seconds of the rig from now. `speed` is null in lock-step, which has no clock times.

import { short, timeUnit } from "./text.js";

const DAY = 86400;
const INTERVALS = [0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, DAY, 2 * DAY, 7 * DAY];

function relative(time) {
  const [size, unit] = timeUnit(Math.abs(time));
  return time ? `${short(time / size, 3)} ${unit}` : "now";
}

function clock(date, interval) {
  const parts = { hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
  if (interval < 60) parts.second = "2-digit";
  if (interval < 1) parts.fractionalSecondDigits = interval < 0.1 ? 2 : 1;
  const day = date.toLocaleDateString([], { month: "short", day: "numeric" });
  const isMidnight = date.getHours() + date.getMinutes() + date.getSeconds() === 0;
  return isMidnight && interval >= 60 ? day : date.toLocaleTimeString([], parts);
}

export function clockTime(time, speed) {
  if (!speed) return relative(time);
  const date = new Date(Date.now() + (1000 * time) / speed);
  const day = date.toDateString() === new Date().toDateString() ? "" : `${date.toLocaleDateString()} `;
  return day + clock(date, speed > 1 ? 0.1 : 1);
}

// Pairs of a time and its text, at round clock times. There are at most about `most` of them.
export function timeTicks(start, end, speed, most) {
  const pace = speed ?? 1;
  const interval = INTERVALS.find((each) => each * most >= (end - start) / pace) ?? (end - start) / pace / most;
  const now = Date.now() / 1000;
  const local = speed ? now - 60 * new Date().getTimezoneOffset() : 0;
  const ticks = [];
  for (let k = Math.ceil((local + start / pace) / interval); (k * interval - local) * pace <= end; k++) {
    const seconds = k * interval - local;
    ticks.push([seconds * pace, speed ? clock(new Date(Math.round(1000 * (now + seconds))), interval) : relative(seconds)]);
  }
  return ticks;
}
