"""The measures of a run, and the rules that the controller and the witnesses must pass alike."""

from dataclasses import dataclass

import numpy as np

from .problem import Problem

MOST_VIOLATION = 0.01
MOST_RMS_ERROR = 0.04
MOST_SWING = 0.05
MOST_PROFILE_ERROR = 0.03
STEP_FACTOR = 1.25
STEP_ALLOWANCE = 2  # samples at an error of the whole move
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Measures:
    """Errors are in shares of the move, and the rest in ranges."""

    integrated_error: float  # summed over the samples
    peak_error: float
    rms_error: float  # in the worse tail
    swing: float  # the command's standard deviation there
    violation: float  # of a signal's limit
    command_violation: float  # of an input's limit or rate limit

    @property
    def within_limits(self) -> bool:
        return self.violation < MOST_VIOLATION and self.command_violation < _ROUNDING

    @property
    def settled(self) -> bool:
        return self.rms_error < MOST_RMS_ERROR and self.swing < MOST_SWING


def measure(
    problem: Problem, signals: np.ndarray, commands: np.ndarray, reference: np.ndarray, tails: tuple[slice, ...]
) -> Measures:
    """Row k holds the command of sample k, and the signals that it has led to a sample later."""
    error = np.abs(signals[:, problem.rig.rows] - reference).max(axis=1) / problem.move
    beyond = np.maximum(signals.max(axis=0) - problem.high, problem.low - signals.min(axis=0))
    steps = np.abs(np.diff(commands, axis=0, prepend=problem.start.inputs[None]))
    return Measures(
        integrated_error=float(error.sum()),
        peak_error=float(error.max()),
        rms_error=float(np.max([np.sqrt(np.mean(error[tail] ** 2)) for tail in tails])),
        swing=float(np.max([commands[tail].std(axis=0) for tail in tails])),
        violation=float(np.max(beyond / (problem.high - problem.low), initial=0)),
        command_violation=float(np.max([-commands, commands - 1, steps - problem.max_steps], initial=0)),
    )


def verdict(task: str, measures: Measures, witness_error: float) -> tuple[bool, float, str]:
    """Whether the run passes, its error against the witness's, and the figures in words."""
    error = measures.integrated_error
    if task == "step":
        passed = error <= STEP_FACTOR * witness_error + STEP_ALLOWANCE
        ratio = (error + STEP_ALLOWANCE) / (witness_error + STEP_ALLOWANCE)
        text = f"error {error:.1f} against an optimum of {witness_error:.1f}"
    elif task == "profile":
        passed, ratio = measures.peak_error < MOST_PROFILE_ERROR, np.nan
        text = f"peak error {measures.peak_error:.1%}"
    else:
        passed, ratio = measures.settled, error / witness_error
        text = f"error {ratio:.2f} x the PID's, RMS {measures.rms_error:.1%}, swing {measures.swing:.1%}"
    if measures.violation:
        text += f", {measures.violation:.1%} beyond a limit"
    if not measures.command_violation < _ROUNDING:
        text += f", a command {measures.command_violation:.2%} beyond its limit or rate limit"
    return passed and measures.within_limits, ratio, text
