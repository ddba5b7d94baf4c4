"""What the page is told when the panel ends, since it cannot ask afterwards."""

import contextlib
import os
from pathlib import Path

from ..config._keys.bridge import unconfirmed_after_leaving
from ..launching._session import ENDING_VARIABLE
from ..logs._events import ENDED, STARTED, Event
from ..nodes._peers import RIGS
from ..safety._wording import have_safe_values
from ._watch import Watch

_WITHOUT_WORD = {
    "bridge": "The bridge has not confirmed the safe values, so the inputs may still be on. Check the rig.",
    "simulator": "The rig was simulated, so no real input was in use.",
    "controller": "Nothing has confirmed the safe values, so the inputs may still be on. Check the rig.",
}


def why_the_run_ended() -> str:
    """As whoever started the panel with the loop has noted it. Empty if the run goes on."""
    with contextlib.suppress(OSError, KeyError):
        return Path(os.environ[ENDING_VARIABLE]).read_text(encoding="utf-8").partition("\n")[0]
    return ""


def last_words(watch: Watch) -> Event | None:
    """The last event of the node that is nearest to the actuators, if it has ended and said so."""
    role = _nearest(watch)
    own = [event for event in watch.peers.events.all() if event.source == role and event.kind in (STARTED, ENDED)]
    return own[-1] if own and own[-1].kind == ENDED else None


def describe_ending(watch: Watch) -> dict[str, object]:
    """`safe` is true only if that is known, or in shadow. An input that is held or released may be on."""
    cause, last, role = why_the_run_ended(), last_words(watch), _nearest(watch)
    if not (cause or last):
        return {"text": "The panel was closed. That stops manual inputs, but not the controller.", "safe": False}
    in_shadow = watch.peers.modes.in_shadow
    if in_shadow and not last:
        return {"text": f"{cause} The rig was in shadow, so nothing was being written to it.", "safe": True}
    is_confirmed = bool(last and role in RIGS and not last.alarm)
    ends_safe = have_safe_values(watch.config.inputs) and not unconfirmed_after_leaving(watch.config)
    safe = role == "simulator" or (is_confirmed and (in_shadow or ends_safe))
    return {"text": f"{cause} {last.text if last else _WITHOUT_WORD[role]}".strip(), "safe": safe}


def _nearest(watch: Watch) -> str:
    return watch.peers.rig.role if watch.peers.rig else "controller"
