"""Random sequences of decisions, kills and restarts. The oracle is a note of what people decided last."""

import json
import random
from collections import Counter

import pytest
from helpers import two_tank
from hypothesis import given
from hypothesis import strategies as st

from lodempc_ros.safety._handover import Handover
from lodempc_ros.safety._interlock import Interlock
from lodempc_ros.safety._mode import MANUAL, RIG_INACTIVE, SENSOR_FAULT, SENSOR_OUT, SHADOW, STOP, ModeMachine

RIG = {"system.states.x1.trip_max": 0.7, "system.states.x2.trip_max": None, "bridge.in_control.register": 2}
FAIL_ACTIONS = {
    "value": {"safe": 0.0},
    "hold": {"safe": "hold"},
    "release": {"safe": "release"},
    "release, but stop": {"safe": "release", "on_stop": 0.0},
}
NODES = ("rig", "controller", "panel")
BY_CONTROLLER, BY_HAND, ONE_IN_MANUAL = 1e-4, 5e-5, 2e-5


class Installation:
    """Three copies of the machine, and a network that delivers old messages again at any time."""

    def __init__(self, config, seed, has_memory):
        self.config, self.random, self.has_memory = config, random.Random(seed), has_memory
        self.shadow, self.one_in_manual, self.out, self.silent, self.last_level = False, False, set(), None, 0.3
        self.copies, self.disks, self.sent, self.level, self.time = {}, {}, [], 0.3, 0.0
        self.stopped = self.manual = self.faulty = self.deactivated = False
        for name in NODES:
            self.start(name)
        self.exchange()

    def start(self, name):
        copy = self.copies[name] = ModeMachine(informed=False)
        if name in self.disks:
            copy.merge(json.loads(self.disks[name]))
        copy.on_change = lambda: self.publish(name)
        if name == "rig":
            self.interlock, self.handover = Interlock(self.config, 3.0, copy), Handover(self.config, copy)
            self.has_written = self.has_commanded = False
        if self.config["controller.shadow"] and name != "panel":
            copy.set(SHADOW, "the file")
            self.shadow = True
            self.copies.get("rig", copy).merge(copy.save())

    def publish(self, name):
        self.sent.append(json.dumps(self.copies[name].save()))
        if self.has_memory and name != "panel":
            self.disks[name] = self.sent[-1]

    def exchange(self):
        states = [copy.save() for copy in self.copies.values()]
        for copy in self.copies.values():
            for state in states:
                copy.merge(state)
            copy.informed = True

    def act(self):
        """One random event. Without a memory, one node always stays that has heard the others."""
        choice = self.random.choice
        name, informed = choice(NODES), {name for name, copy in self.copies.items() if copy.informed}
        faults = ["kill", "start", "start", "replay", "level", "power cut", "silence"]
        match choice([*faults, "exchange", "decide", "decide", "request", "request"]):
            case "kill" if informed - {name}:
                self.copies.pop(name, None)
            case "start" if name not in self.copies:
                self.start(name)
            case "power cut" if self.has_memory and informed - {"panel"}:
                for each in NODES:
                    self.start(each)
            case "replay" if name in informed and self.sent:
                self.copies[name].merge(json.loads(choice(self.sent[-50:])))
            case "exchange":
                self.exchange()
            case "level":
                self.level = choice([0.3] * 7 + [0.8])
            case "silence":
                self.silent = choice([None] * 5 + ["x1", "x2", "x2"])
            case "request" if "controller" in informed and "controller" in self.copies:
                self.exchange()
                self.request(self.copies["controller"])
                self.exchange()
            case "decide" if name in informed:
                self.decide(name, self.copies[name])
                self.exchange()

    def decide(self, name, copy):
        match self.random.choice(["stop", "manual", "other", *["reset"] * 5, *["automatic"] * 5]), name:
            case "stop", _:
                copy.set(STOP, "emergency stop")
                self.stopped = True
            case "reset", "rig" if not self.interlock.reset():
                self.stopped = self.faulty = False
            case "reset", "controller":  # which sees no switch, and so may reset what is still tripped
                copy.release(STOP, SENSOR_FAULT)
                self.stopped = self.faulty = False
            case "manual", _:
                copy.set(MANUAL, name)
                self.manual = True
            case "automatic", "controller":
                copy.release(MANUAL)
                self.manual = False
            case "automatic", "rig":
                copy.release(RIG_INACTIVE)
                self.deactivated = False
            case "other", "controller":
                copy.set(SENSOR_FAULT, "x1 is stuck")
                self.faulty = True
            case "other", "rig":
                copy.set(RIG_INACTIVE, "deactivated")
                self.deactivated = True

    def request(self, copy):
        match self.random.choice(["shadow", *["live"] * 6, "one input", "x1", "x2"]):
            case "shadow":
                copy.set(SHADOW, "an operator")
                self.shadow = True
            case "live" if not copy.needs_reset:
                copy.release(SHADOW)
                self.shadow = False
            case "one input":
                self.one_in_manual = not self.one_in_manual
                copy.set_manual("u", ONE_IN_MANUAL if self.one_in_manual else None)
            case "x1" | "x2" as sensor:
                (copy.release_cause if sensor in self.out else copy.set)(SENSOR_OUT, sensor)
                self.out ^= {sensor}

    def sample(self):
        """What the device is told. In manual and in shadow, someone publishes who heeds no stop."""
        self.time += 5.0
        self.interlock.outputs(self.time)
        if self.interlock.latch and not self.stopped and self.copies["rig"].informed:
            assert self.last_level > 0.7  # the controller's reset came too early, and the rig has tripped again
            self.stopped = True
            self.exchange()
        readings = {name: value for name, value in {"x1": self.level, "x2": 0.1}.items() if name != self.silent}
        self.interlock.read(readings, self.time)
        self.last_level = readings.get("x1", self.last_level)
        if readings.get("x1", 0) > 0.7:
            self.stopped = True
            self.exchange()
        if self.manual or self.shadow:
            self.interlock.command("u", BY_HAND, self.time)
        if "controller" in self.copies and self.copies["controller"].mode == "automatic":
            self.interlock.command("u", self.copies["controller"].manual_inputs.get("u", BY_CONTROLLER), self.time)
        return self.handover.due(self.interlock.decide(self.time))

    def write(self, writes):
        """The device does not always confirm."""
        self.handover.begin()
        self.has_written = True
        self.has_commanded |= bool(writes.values.get("u"))
        if self.random.random() < 0.7:
            self.handover.confirm(writes)
            self.has_written = not self.shadow

    def allowed(self):
        """The value of a pump that runs; None if nobody may run it."""
        is_blind = self.silent == "x1" or (self.silent == "x2" and "x2" not in self.out)
        if self.shadow or self.stopped or self.deactivated or is_blind or (self.faulty and not self.manual):
            return None
        return BY_HAND if self.manual else ONE_IN_MANUAL if self.one_in_manual else BY_CONTROLLER


@pytest.mark.parametrize("has_memory", [False, True])
@pytest.mark.parametrize("action", FAIL_ACTIONS)
def test_nothing_is_written_in_shadow_and_the_pump_runs_only_as_the_last_decision_allows(action, has_memory):
    files = [two_tank(RIG, {"system.inputs.u": FAIL_ACTIONS[action], "controller.shadow": on}) for on in (False, True)]
    pump, seen = files[0].inputs[0], Counter()
    for seed in range(45):
        rig = Installation(files[seed % 3 == 0], seed, has_memory)
        for _ in range(150):
            rig.act()
            if "rig" not in rig.copies:
                continue
            writes, allowed = rig.sample(), rig.allowed()
            value = writes and writes.values.get("u")
            all_informed = sum(copy.informed for copy in rig.copies.values()) == len(NODES)
            assert (value or None) == allowed or not (value or all_informed), seed
            if rig.shadow:  # only the leaving is written, and only by a bridge that has been live
                assert not writes or (rig.has_written and not (writes.in_control or writes.heartbeat)), seed
                rig.has_commanded = False
            elif rig.stopped and rig.has_commanded and not pump.stop_releases:
                assert (value, writes.in_control, writes.heartbeat) == (0, True, True), seed
            elif action != "value" and not value:
                assert not writes or (rig.has_written and not (writes.values or writes.in_control)), seed
            if writes:
                rig.write(writes)
            seen["leaving" if writes and rig.shadow else "shadow" if rig.shadow else value or "off"] += 1
    assert min(seen[each] for each in ("shadow", "off", BY_HAND, BY_CONTROLLER, ONE_IN_MANUAL)) > 50
    assert seen["leaving"] > 5


@given(
    st.lists(st.tuples(st.sampled_from(["stop", "reset", "send", "deliver"]), st.integers(0, 2), st.integers(0, 99)))
)
def test_however_late_messages_come_a_reset_releases_no_later_stop(script):
    copies, messages, last = [ModeMachine() for _ in range(3)], [], None
    for action, index, which in script:
        if action == "stop":
            copies[index].set(STOP, "emergency stop")
        elif action == "reset":
            copies[index].release(STOP)
        elif action == "send":
            messages.append(copies[index].save())
        elif messages:
            copies[index].merge(messages[which % len(messages)])
        last = action if action in ("stop", "reset") else last
    for state in [copy.save() for copy in copies]:
        for copy in copies:
            copy.merge(state)
    assert copies[0].save() == copies[1].save() == copies[2].save()
    assert last != "stop" or copies[0].mode == "stopped"


def test_a_copy_that_has_been_away_for_too_long_errs_on_the_safe_side_and_the_state_stays_small():
    present, away = ModeMachine(), ModeMachine()
    present.set(STOP, "long ago")
    away.merge(present.save())
    for _ in range(500):
        present.release(STOP)
        present.set(STOP, "again")
    present.release(STOP)
    assert len(json.dumps(present.save())) < 3000
    present.merge(away.save())
    assert (present.mode, list(present.save()["latches"].values())) == ("stopped", [[STOP, "long ago"]])


@pytest.mark.parametrize(
    "state", [None, {}, {"latches": {"a": ["fly", ""]}, "released": {}}, {"latches": [], "released": 1}]
)
def test_a_malformed_state_is_refused(state):
    with pytest.raises(ValueError, match="the mode"):
        ModeMachine().merge(state)
