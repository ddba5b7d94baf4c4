"""A plan that sees values and bands follow each other."""

import pytest
from helpers import close_loop
from zoo import rig


@pytest.mark.parametrize(
    ("day", "night", "warmest", "morning"),
    [
        ({"": 21}, {".min": 16, ".max": 19}, 20.9, (15.95, 19.05)),
        ({".min": 18}, {"": 24}, 18, (23.95, 24.05)),
        ({".max": 16}, {"": 22}, 12, (21.95, 22.05)),
    ],
)
def test_each_is_met_in_its_time(day, night, warmest, morning):
    values = {f"reference.room{side}": value for side, value in day.items()}
    values |= {f"schedule.night.reference.room{side}": value for side, value in night.items()}
    values |= {"schedule.night.time": 14400, "controller.preview": True, "system.inputs.heat.max_rate": 0.01}
    run = close_loop(
        rig({"room": ("(0.25*heat + 5 - room)/3000", 5, 30, 12)}, {"heat": (0, 100, 0)}, {}, 60, 30000, **values)
    )
    assert "solver_failed" not in run.statuses
    assert run.room[1:240].max() > warmest
    assert morning[0] < run.room[-1] < morning[1]
