"""What becomes of the inputs when nobody commands them, in words."""

from collections.abc import Iterable

from ..config._signal import HOLD, RELEASE, VALUE, Input

NOTHING_COMMANDED = "in shadow nothing is commanded, so the inputs stay as the present loop sets them"
_FATES = {VALUE: "sent to the safe value", HOLD: "held at the value in force", RELEASE: "left to the device's own loop"}


def have_safe_values(inputs: Iterable[Input]) -> bool:
    """Whether none has `hold` or `release`."""
    return all(signal.fail_action == VALUE for signal in inputs)


def describe_fates(inputs: Iterable[Input], *, stopped: bool = False) -> str:
    """Such as "Pump is held at the value in force". With `stopped`, for an emergency stop or a trip."""
    labels: dict[str, list[str]] = {}
    for signal in inputs:
        action = VALUE if stopped and not signal.stop_releases else signal.fail_action
        labels.setdefault(action, []).append(signal.label)
    return ", and ".join(
        f"{', '.join(each)} {'is' if len(each) == 1 else 'are'} {_FATES[action]}" for action, each in labels.items()
    )
