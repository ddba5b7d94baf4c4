"""What the page is told: the rig once, and then its state whenever the page asks."""

import math
from collections.abc import Collection
from pathlib import Path
from typing import Any

from ..config._keys.bridge import trip_limits
from ..config._ownership import BRIDGE, CONTROLLER, PLANT
from ..config._signal import SIDES, VALUE, Input, Sensor, Signal
from ..control._status import EXCITATION_OVER, LIMIT_VIOLATED
from ..logs._events import NOT_CONFIRMED, Event
from ..logs.judging._cost import describe_total
from ..safety._mode import AUTOMATIC, BYPASS, SHADOW, STOP, STOPPED
from ..safety._trips import Trip, list_trips
from ._cached_charts import load_charts
from ._conditions import FAULTY, OUT_OF_SERVICE, beside, condition, describe_fail_actions, describe_service
from ._controls import Controls, Page
from ._headline import FAULT, GOOD, SILENT, headline
from ._trend import Point, Trend
from ._watch import SILENCE, Report, Watch

_NOTE = -1  # beside the levels of /diagnostics
_USUAL_SAMPLES = 200  # in the span that is shown first
_LATE_PLAN = 1.5  # periods after which a plan is outdated
_OUTSIDE = 0.005  # of the range: a value that is further beyond its limit is marked
_MOST_EVENTS = 30  # beside the unacknowledged alarms
_CHARTS = load_charts()  # now, since building them later would hold up the page's STOP
_FUTURE = 0.4  # of the span

Json = dict[str, Any]


def describe_rig(watch: Watch, title: str, namespace: str) -> Json:
    """The referenced signals come first, and the hidden ones last."""
    config = watch.config
    referenced = [signal for signal in config.signals if signal.name in {*config.reference, *config.bands}]
    shown = dict.fromkeys(
        [*referenced, *(s for s in config.sensors if s not in config.loads), *config.inputs, *config.loads]
    )
    usual = _USUAL_SAMPLES * config.sample_time
    return {
        "name": title,
        "file": Path(config.source).name,
        "has_model": config.has_model,
        "has_reference": bool(config.reference or config.bands),
        "has_heartbeat": bool(config.section("bridge.heartbeat")) or not config["bridge.driver"],
        **describe_fail_actions(config),
        "namespace": namespace,
        "signals": [_describe_signal(watch, signal) for signal in shown | dict.fromkeys(config.signals)],
        "spans": watch.spans,
        "span": min(watch.spans, key=lambda span: abs(math.log(span / usual))),
        "future": _FUTURE,
        "charts": _CHARTS,
    }


def describe_state(
    watch: Watch, controls: Controls, page: Page, span: int, end: float, charts: Collection[str]
) -> Json:
    """With the trends of the signals in `charts` up to the rig's time `end`. Their times are seconds from now."""
    controller, hold, modes = watch.fresh_report(CONTROLLER), controls.hold, watch.peers.modes
    values, findings = controller.values if controller else {}, _findings(watch, controls)
    is_active, status = controls.automatic is not False, values.get("status")
    selected: str | None = modes.selected(controller_is_active=is_active)
    if selected == AUTOMATIC and controls.automatic is None:  # no controller answers
        selected = None
    mode: str | None = modes.mode_with(controller_is_active=is_active)
    if not modes.informed or (selected is None and mode not in (STOPPED, SHADOW)):
        mode = None
    present = {signal.name: _present(watch, signal) for signal in watch.config.signals}
    beyond = any(present[signal.name]["outside"] for signal in (*watch.config.states, *watch.config.outputs))
    beyond |= status == LIMIT_VIOLATED and selected == AUTOMATIC
    levels, events, unconfirmed = [each["level"] for each in findings], describe_events(watch), _unconfirmed(watch)
    latched, alarmed = bool(modes.cause(STOP)), bool(events["alarms"])
    degraded = any(each["condition"] for each in present.values())
    level, text = headline(mode, status, levels, latched=latched, beyond=beyond, alarmed=alarmed, degraded=degraded)
    if unconfirmed or (text == "Stopped" and watch.inputs_not_safe()):
        level, text = FAULT, "Not confirmed" if unconfirmed else "Stopping"
    for signal in unconfirmed:
        present[signal.name] |= {"stale": True, "unconfirmed": True}
    learnt = controller.numbers("learnt ") if controller else {}
    planning = bool(controller and controls.automatic and modes.is_free)
    return {
        "headline": {"level": level, "text": text},
        "mode": selected,
        "holder": hold and ("this" if hold.page is page else "other"),
        "held": hold.values if hold else {},
        "needs_reset": modes.needs_reset,
        **describe_service(watch),
        "findings": findings,
        **events,
        "unconfirmed": [signal.label for signal in unconfirmed],
        "trip": next((trip.title for trip in _standing_trips(watch)), None),
        "schedule": _schedule(controller),
        "learnt": [_learnt_figure(watch, key, value) for key, value in learnt.items()],
        "advice": values.get("advice", "").splitlines(),
        "reference": watch.reference(),
        "speed": watch.speed,
        "time": watch.time,
        "end": end - watch.time,
        "span": span,
        "signals": present,
        "trends": {s.name: _trends(watch, s, span, end, planning) for s in watch.config.signals if s.name in charts},
    }


def describe_events(watch: Watch) -> Json:
    """The newest first."""

    def describe(events: list[Event]) -> list[Json]:
        return [{"id": e.id, "time": e.time.isoformat(), "text": e.text, "alarm": e.alarm} for e in reversed(events)]

    alarms = watch.peers.events.unacknowledged()
    ids = {alarm.id for alarm in alarms}
    others = [event for event in watch.peers.events.all() if event.id not in ids]
    return {"alarms": describe(alarms), "events": describe(others[-_MOST_EVENTS:])}


def _describe_signal(watch: Watch, signal: Signal) -> Json:
    entry: Json = {"name": signal.name, "label": signal.label, "unit": signal.unit, "trips": []}
    entry["limits"] = signal.min, signal.max
    if isinstance(signal, Input):
        safe = signal.safe if signal.fail_action == VALUE else None
        return entry | {"kind": "input", "levels": signal.levels, "safe": safe}
    assert isinstance(signal, Sensor)
    kind = "load" if signal in watch.config.loads else "measured" if signal.measured else "estimated"
    low, high = trip_limits(watch.config, signal)
    return entry | {"kind": kind, "trips": list(filter(math.isfinite, (low, high))), "trip_min": low, "trip_max": high}


def _findings(watch: Watch, controls: Controls) -> list[Json]:
    def finding(source: str, report: Report | None, absent: tuple[int, str]) -> Json:
        if report is None:
            level, text = absent
        elif (age := watch.age(report.heard)) > SILENCE:
            level, text = SILENT, f"silent for {age:.0f} s"
        else:
            level, text = report.level, report.message.replace(f"{report.values.get('status')}: ", "", 1)
            detail = report.values.get("detail", "") if source == "Controller" else ""
            text += f". {detail}" if detail.rstrip(".") not in text else ""
            if level == GOOD and (watch.peers.modes.mode == STOPPED or report.values.get("status") == EXCITATION_OVER):
                level = _NOTE  # nothing runs, though the node may not have said so yet
        return {"source": source, "level": level, "text": text.replace("`reset` is called", "you reset")}

    rig = "Simulator" if watch.report(PLANT) else "Rig"
    findings = [
        finding("Controller", watch.report(CONTROLLER), (SILENT, "not found. Is it running, in this namespace?")),
        finding(
            rig,
            watch.report(PLANT, BRIDGE),
            (_NOTE, "no bridge or simulator, so no command timeout, and nothing confirms the inputs"),
        ),
    ]
    if (controller := watch.report(CONTROLLER)) and "cost so far" in controller.values:
        text = f"{describe_total(controller.number('cost so far'), watch.config)} so far"
        findings.append({"source": "Cost", "level": GOOD, "text": text})
    if controls.mismatch:
        findings.append({"source": "Panel", "level": FAULT, "text": "the controller runs another rig file"})
    return findings


def _present(watch: Watch, signal: Signal) -> Json:
    trend = watch.main_trend(signal)
    age = watch.age(trend.heard)
    limits = [watch.settings[f"{signal.key}.{side}"] for side in ("min", "max")]
    # The rig's node reports an applied input each second, while it is confirmed.
    is_reported = isinstance(signal, Input) and watch.report(PLANT, BRIDGE) and not watch.is_read_back(signal)
    stale, why_out = age > (SILENCE if is_reported else watch.patience(signal)), condition(watch, signal)
    is_believed = not stale and why_out not in (FAULTY, OUT_OF_SERVICE)
    outside = is_believed and max(limits[0] - trend.last, trend.last - limits[1]) > _OUTSIDE * (limits[1] - limits[0])
    present = {"value": trend.last, "age": age, "stale": stale, "limits": limits, "outside": outside}
    return present | {"condition": why_out, "beside": beside(watch, signal)}


def _trends(watch: Watch, signal: Signal, span: int, end: float, planning: bool) -> Json:
    name, main = signal.name, watch.main_trend(signal)

    def line(trend: Trend, held_until: float | None = None) -> Json:
        points: list[Point] = [(time - watch.time, value) for time, value in trend.points(span, end)]
        if held_until is not None and watch.is_fresh(signal, trend):
            points.append((held_until, trend.last))
        return {"t": [time for time, _ in points], "y": [value for _, value in points]}

    held = 0.0 if isinstance(signal, Input) else None
    trends = {"main": line(main, held), "reference": line(watch.references[name], _FUTURE * span)}
    for side in SIDES:
        if trend := watch.moving_limits.get(f"{signal.key}.{side}"):
            trends[side] = line(trend, 0.0)
    if main is not watch.intended[name]:
        trends["second"] = line(watch.intended[name], held)
    if name in watch.advice:
        trends["advice"] = line(watch.advice[name], held if watch.peers.modes.in_shadow else None)
    if ahead := watch.future.reference(signal, watch.time) if watch.fresh_report(CONTROLLER) else None:
        trends |= {"ahead": ahead, "reference": line(watch.references[name], 0.0)}
    if planning and (plan := watch.future.plan(signal, watch.time)):
        is_late = watch.future.plan_age() > max(SILENCE, _LATE_PLAN * watch.period(watch.config.inputs[0]))
        trends["old_plan" if is_late or watch.future.has_changed_since_plan() else "plan"] = plan
    return trends


def _learnt_figure(watch: Watch, key: str, value: float) -> tuple[str, str]:
    """A figure that the controller has learnt, as a label and a text."""
    kind, _, name = key.partition(".")
    drifts = any(state.name == name for state in watch.config.states)
    name, unit = next(((s.label, s.unit) for s in watch.config.signals if s.name == name), (name, ""))
    label, unit = {
        "lag": ("Lag beyond the file's", "s"),
        "lag borne": ("Delay margin", "s"),  # the released key
        "constants": (f"Constant {name}", ""),
        "gain": (f"Gain of {name}", "× the file's"),
        "speed": (f"Speed of {name}", "× the file's"),
        "load": (f"Disturbance on {name}", f"{unit} per s" if drifts else unit),
        "period": ("The disturbance's period", "s"),
        "cycle": (f"Its swing of {name}, without control", unit),
        "wander time": ("The wandering disturbance's time", "s"),
        "wander": (f"Its effect on {name}, without control", unit),
    }.get(kind, (key, ""))
    return label, f"{value:.4g} {unit.strip()}".strip()


def _unconfirmed(watch: Watch) -> list[Input]:
    """The inputs that should be at `safe`, and may be on. A bridge that has fallen silent confirms nothing."""
    if (bridge := watch.report(BRIDGE)) is None or bridge is not watch.report(PLANT, BRIDGE):
        return []
    names = bridge.names(NOT_CONFIRMED)
    last_on = watch.inputs_not_safe() if watch.age(bridge.heard) > SILENCE else []
    return [signal for signal in watch.config.inputs if signal.name in names or signal in last_on]


def _standing_trips(watch: Watch) -> list[Trip]:
    """Those that keep the rig from a reset, in the order in which the interlock bypasses them."""
    modes = watch.peers.modes
    beyond = (trip for trip in list_trips(watch.config) if trip.excess(watch.actual[trip.sensor.name].last) > 0)
    return [trip for trip in beyond if modes.cause(STOP) and trip.title not in modes.cause(BYPASS)]


def _schedule(controller: Report | None) -> Json | None:
    if controller is None or "schedule" not in controller.values:
        return None
    texts = {key.replace(" ", "_"): controller.values.get(f"schedule {key}") for key in ("event", "waits for", "next")}
    return texts | {"state": controller.values["schedule"], "time_left": controller.number("schedule time left")}
