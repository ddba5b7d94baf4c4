"""Tells another node's key or name, which is none of our business, from a misspelling of ours."""

import re
from collections.abc import Iterable
from difflib import get_close_matches

from ._errors import ConfigError, shorten
from ._keys import TABLE

NODES = CONTROLLER, PLANT, BRIDGE = "lodempc_controller", "lodempc_plant", "lodempc_bridge"
PANEL = "lodempc_panel"
SECTIONS = {row.pattern.partition(".")[0] for row in TABLE.rows}

# A stock name with a word or a number added is how people name a second rig's nodes.
_RENAMED = re.compile(rf"(\w+_)?({'|'.join(NODES)}|{PANEL})(\d*|\d*_\w+)")


def is_ros_key(key: str) -> bool:
    """Whether every ROS node has the parameter."""
    return key.startswith("qos_overrides.") or key == "start_type_description_service"


def is_our_key(key: str) -> bool:
    """Whether a key lies in one of our sections, or would be one of ours but for a slip in the section's name."""
    section, dot, rest = key.partition(".")
    return section in SECTIONS or any(TABLE.find(near + dot + rest) for near in _near(section, SECTIONS, 0.8))


def warning_about_key(key: str, source: str) -> str:
    """A warning if another node's key would be one of ours further in; else nothing."""
    meant = [f"{section}.{key}" for section in sorted(SECTIONS - {"reference"}) if TABLE.find(f"{section}.{key}")]
    return f"{source}: {key} is left to other nodes. Did you mean '{meant[0]}'?" if meant else ""


def require_no_near_miss(name: str, own: str, source: str) -> None:
    if name != own and not _RENAMED.fullmatch(name) and (near := _near(name, NODES, 0.85)):
        raise ConfigError(f"{source}: no node answers to the name {shorten(name)}. Did you mean '{near[0]}'?")


def warning_about_name(name: str, own: str, keys: Iterable[str], source: str) -> str:
    """A warning if a block for another node has keys of ours and a name much like `own`; else nothing."""
    if _near(name, [own], 0.65) and any("." in key and TABLE.find(key) for key in keys):
        return f"{source}: the block for {shorten(name)} is left to that node. This one is '{own}'."
    return ""


def _near(word: str, known: Iterable[str], likeness: float) -> list[str]:
    return get_close_matches(word[:100].lower(), sorted(known), cutoff=likeness)
