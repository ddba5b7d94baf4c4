"""Random sequences of decisions, kills and restarts. The oracle is a note of what people decided last."""

import json
import random
from collections import Counter

import pytest
from helpers import two_tank
from hypothesis import given
from hypothesis import strategies as st

from lodempc_ros.safety._interlock import Interlock
from lodempc_ros.safety._mode import MANUAL, RIG_INACTIVE, SENSOR_FAULT, STOP, ModeMachine

CONFIG = two_tank({"system.states.x1.trip_max": 0.7})
NODES = ("rig", "controller", "panel")
BY_CONTROLLER, BY_HAND = 1e-4, 5e-5


class Installation:
    """Three copies of the machine, and a network that delivers old messages again at any time."""

    def __init__(self, seed, has_memory):
        self.random, self.has_memory = random.Random(seed), has_memory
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
            self.interlock = Interlock(CONFIG, 3.0, copy)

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
        match choice(["kill", "start", "start", "replay", "exchange", "decide", "decide", "level", "power cut"]):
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

    def pump(self):
        """What reaches it in the next sample. In manual, someone publishes who heeds no stop."""
        if "rig" not in self.copies:
            return 0.0
        self.time += 5.0
        if self.interlock.outputs(self.time)[1] == "latched" and not self.stopped and self.copies["rig"].informed:
            assert self.last_level > 0.7  # the controller's reset came too early, and the rig has tripped again
            self.stopped = True
            self.exchange()
        self.interlock.read({"x1": self.level, "x2": 0.1}, self.time)
        self.last_level = self.level
        if self.level > 0.7:
            self.stopped = True
            self.exchange()
        if self.manual:
            self.interlock.command("u", BY_HAND, self.time)
        if "controller" in self.copies and self.copies["controller"].mode == "automatic":
            self.interlock.command("u", BY_CONTROLLER, self.time)
        return self.interlock.outputs(self.time)[0]["u"]

    def allowed(self):
        if self.stopped or self.deactivated:
            return 0.0
        return BY_HAND if self.manual else 0.0 if self.faulty else BY_CONTROLLER


@pytest.mark.parametrize("has_memory", [False, True])
def test_the_pump_runs_only_as_the_last_decision_allows_and_does_once_all_have_heard_each_other(has_memory):
    seen = Counter()
    for seed in range(80):
        installation = Installation(seed, has_memory)
        for _ in range(150):
            installation.act()
            pump = installation.pump()
            all_informed = sum(copy.informed for copy in installation.copies.values()) == len(NODES)
            assert pump == installation.allowed() or (pump == 0 and not all_informed), seed
            seen[pump] += 1
    assert min(seen[value] for value in (0.0, BY_HAND, BY_CONTROLLER)) > 300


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
