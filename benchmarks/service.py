"""Loops in service, under loads that keep moving: the sweep's rigs, and then one rig in real weather."""

from . import weather
from .sweep import FAMILIES
from .sweep.service import FORECASTS, TASKS, report

SEED = 400


def main() -> None:
    report(list(FAMILIES), [SEED], TASKS + FORECASTS)
    weather.main()
