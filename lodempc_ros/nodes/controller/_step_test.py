"""Ends an adaptive step test when the rig is taken from it, and tells of its progress."""

from ...control._status import EXCITATION_OVER
from ...control.planners._adaptive_excitation import AdaptiveExcitation
from ...logs._events import TEST_ENDED, TEST_STEP
from .._peers import Peers


class ExcitationEvents:
    """Call `before_step` and `after_step` around each step of the test."""

    def __init__(self, test: AdaptiveExcitation, peers: Peers) -> None:
        self._test, self._peers, self._told = test, peers, ""

    def before_step(self, causes: list[str]) -> None:
        """`causes` are those of the latches that are set. A reset must not start the test again."""
        if causes and self._test.has_begun:
            self._test.end(causes[0])

    def after_step(self, status: str) -> None:
        test = self._test
        if status == EXCITATION_OVER:
            kind, text = TEST_ENDED, f"The step test {'ended' if test.completed else 'was cut short'}: {test.activity}."
        else:
            place = f"Step {test.steps} of up to {test.planned}" if test.steps else "The step test has begun"
            kind, text = TEST_STEP, f"{place}: {test.activity}."
        if text != self._told and (test.has_begun or kind == TEST_ENDED):
            self._told = text
            self._peers.tell(kind, text, alarm=kind == TEST_ENDED and not test.completed)
