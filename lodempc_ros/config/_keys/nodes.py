"""What only the ROS 2 nodes read."""

import os
import re

from .._errors import shorten
from .._key import Key
from .._settings import Settings
from ..files._daily import DATE

TITLE = "The nodes"

KEYS = (
    Key(
        "system.<signals>.<signal>.message_type",
        "text",
        "The message type of the signal's topic.",
        "std_msgs/msg/Float64",
    ),
    Key(
        "system.<signals>.<signal>.field",
        "text",
        "The signal's field in the message, such as `range`, `linear.x`, `data[0]` or `position[joint]`.",
        "data",
    ),
    Key(
        "controller.autostart",
        "boolean",
        "If false, the controller node waits for lifecycle commands to configure and activate it.",
        True,
    ),
    Key("controller.record", "text", "A CSV file in which the controller records the run. It may have `{date}` too."),
    Key(
        "run.record",
        "text",
        "A CSV file in which the simulator or the bridge records the run. With `{date}` in its name, a file a day.",
    ),
    Key("run.keep_days", "integer", "Of how many days the daily recordings are kept. Default: all.", at_least=1),
    Key("run.overwrite", "boolean", "Whether a recording may replace an existing file.", False),
    Key(
        "run.memory",
        "file",
        "A folder in which the nodes keep the mode, the events and what the controller has learnt and been told.",
    ),
    Key(
        "run.resume_after_power_cut",
        "boolean",
        "The rig goes on from `run.memory` without a reset, although a stop is lost if the disk had become read-only.",
        False,
    ),
    Key("run.duration", "number", "Seconds after which the recording node ends the run. Default: never.", above=0),
    Key("run.speed", "number", "How many times faster than real time the run goes.", 1.0, at_least=1e-3, at_most=1e4),
    Key("run.lockstep", "boolean", "The simulator and the controller take turns as fast as they can.", False),
    Key("run.wait_for_controller", "boolean", "The simulator's time starts with the first command.", False),
    Key("run.wait_for_plot", "boolean", "The controller starts once `scaled/<input>` has a subscriber.", False),
    Key(
        "run.emulated", "boolean", "The bridge's device is `lodempc emulate`, so `run.speed` may differ from 1.", False
    ),
    Key("use_sim_time", "boolean", "ROS's own parameter: the controller counts samples on `/clock`.", False),
)

_MESSAGE_TYPE = re.compile(r"[a-z]\w*/(msg/)?[A-Z]\w*", re.ASCII)
_FIELD = re.compile(r"[a-z]\w*(\[[^\[\]]+\])?(\.[a-z]\w*(\[[^\[\]]+\])?)*", re.ASCII)


def check(config: Settings) -> None:
    for key in ("run.record", "controller.record"):
        folder, name = os.path.split(config[key] or "")
        if DATE in folder or name.count(DATE) > 1 or DATE in os.path.splitext(name)[1]:
            raise config.error(key, f"may have {DATE} once, in the file's name, as in logs/run_{DATE}.csv.")
    for signal in config.signals:
        for name, form, example in (("message_type", _MESSAGE_TYPE, "sensor_msgs/Range"), ("field", _FIELD, "range")):
            key = f"{signal.key}.{name}"
            if not form.fullmatch(config[key]):
                raise config.error(key, f"cannot be {shorten(config[key])}. Write it like {example}.")
