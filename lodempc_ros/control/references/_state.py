"""Where a schedule stands, as a person wants to know it, and what can be asked of it there."""

from dataclasses import dataclass

from ...config._schedule import Event
from ._schedule import Schedule

RUNNING, PAUSED, ENDED = "running", "paused", "ended"
PAUSE, RESUME, SKIP, RESTART = "pause_schedule", "resume_schedule", "skip_event", "restart_schedule"


@dataclass(frozen=True)
class ScheduleState:
    """Where the schedule stands.

    Attributes:
        status: "running", "paused", or "ended" if nothing is under way or still to come.
        event: the name of the event that is under way, or empty. Of several, it is the last to have begun.
        waits_for: what that event asks of the rig, in words, or empty.
        time_left: seconds until that event ends or, without one, until the next begins. None while that is unknown.
        next_event: the name of the next event, or empty.
        overdue: the names of the events that are still under way after their `timeout`.
    """

    status: str
    event: str = ""
    waits_for: str = ""
    time_left: float | None = None
    next_event: str = ""
    overdue: tuple[str, ...] = ()


def state_of(schedule: Schedule, time: float) -> ScheduleState:
    sequence = schedule.sequence
    under_way = [event for event in sequence.under_way(time) if not _is_replaced(schedule, event)]
    present = under_way[-1] if under_way else None
    following = _next_event(schedule, present)
    ramp_end = max((schedule.references.trajectories[n][-1, 0] for n in schedule.references.scheduled), default=time)
    status = RUNNING if present or following or ramp_end > time + sequence.slack else ENDED
    status, next_event = PAUSED if sequence.is_paused else status, following.name if following else ""
    if present is None:
        time_left = sequence.upcoming[0][0] - sequence.origin - sequence.clock(time) if following else None
        return ScheduleState(status, time_left=time_left, next_event=next_event)
    progress = sequence.begun[present.name]
    waits_for = progress.waits_for
    if not waits_for and present.until and progress.met_at is None:  # it has seen no sample yet
        waits_for = present.until.describe(schedule.config.labels)
    overdue = tuple(event.name for event in sequence.timed_out(time) if event in under_way)
    return ScheduleState(status, present.name, waits_for, sequence.time_left(present.name, time), next_event, overdue)


def why_not(request: str, schedule: Schedule, time: float) -> str:
    """A sentence on why the request would change nothing. Empty if it can be carried out."""
    if not schedule.sequence.events:
        return "The rig has no schedule of references."
    if request == RESTART:
        return ""
    state = state_of(schedule, time)
    if state.status == ENDED:
        return "The schedule has ended. Restart it to run it again."
    if request == RESUME:
        is_overridden = not schedule.owners.keys() <= schedule.references.scheduled
        return "" if state.status == PAUSED or is_overridden else "The schedule is not paused."
    if state.status == PAUSED:
        return "The schedule is paused already." if request == PAUSE else "The schedule is paused. Resume it first."
    if request == SKIP and not (state.event or state.next_event):
        return "No event is under way or still to come."
    return ""


def carry_out(request: str, schedule: Schedule, time: float, last_time: float) -> Schedule:
    """From the sample at `time` on. ConfigError if the reference that it leads to cannot be set."""
    if request == PAUSE:
        return schedule.paused(time, last_time)
    if request == RESUME:
        schedule = schedule.resumed(time)
    elif request == SKIP:
        schedule = schedule.skipped(time, state_of(schedule, last_time).event)
    else:
        schedule = schedule.restarted(time)
    schedule.check_from(time)
    return schedule


def _is_replaced(schedule: Schedule, event: Event) -> bool:
    """Whether it is only a ramp, which later events have taken over, and whose end nothing waits for."""
    if not event.is_plain or any(owner == event.name for owner, _ in schedule.owners.values()):
        return False
    return not any(other.after == event.name for other in schedule.sequence.events.values())


def _next_event(schedule: Schedule, present: Event | None) -> Event | None:
    """While the present event waits for the rig, its successor is taken to come before any that has a `time`."""
    sequence = schedule.sequence
    waiting = [event for name, event in sequence.events.items() if name not in sequence.begun]
    successors = [event for event in waiting if present and event.after == present.name]
    if present and successors and sequence.begun[present.name].ends is None:
        return successors[0]
    return next(iter([event for _, event in sequence.upcoming] or waiting), None)
