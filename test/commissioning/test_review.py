"""What `review` makes of a step test that was cut short or began in motion, and of a file that asks too much."""

import re
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import two_tank

from benchmarks.wired_rigs import PUMP, wired
from lodempc_ros import Config, Controller
from lodempc_ros.commissioning import _review
from lodempc_ros.config._errors import InputError
from lodempc_ros.fitting._fitted_model import FittedModel
from lodempc_ros.fitting.paths._dead_band import find_dead_bands
from lodempc_ros.fitting.paths._step_test import fit_step_test
from lodempc_ros.logs._log import Log
from lodempc_ros.simulation._plant import Plant
from lodempc_ros.simulation.stress._advice import advise

LEVEL = {"min": 0, "max": 1, "unit": "m", "label": "Tank 1"}
LABELLED_PUMP = PUMP | {"unit": "%", "label": "Feed"}
LAG = "(0.006*pump - level)/10"
DEAD_BAND = "(0.01*max(pump - 30, 0) - level)/20"
NOT_FOR_AN_OPERATOR = re.compile(r"--\w|lodempc|steps\.csv|\b(pump|level)\b")


def tank(rate, **more):
    plant = {"plant.initial.level": 0.0, "plant.noise.level": 0.001, "plant.seed": 0}
    return wired({"level": LEVEL}, {"pump": LABELLED_PUMP}, {"level": rate}, **plant | more)


def record(truth, samples):
    """The first rows of the adaptive test, by column."""
    controller, plant, rows = Controller(truth), Plant(truth), []
    for time in range(samples):
        plant.advance_to(time)
        step = controller.step(readings := plant.measure())
        plant.apply(step.command)
        rows.append({"t": time} | step.command | readings)
    return {name: np.array([row[name] for row in rows], dtype=float) for name in rows[0]}


@pytest.fixture
def review(tmp_path, monkeypatch):
    """Of these columns, for the tank's file with these keys. It has one trial, and its pictures are empty."""
    monkeypatch.setattr(_review, "TRIALS", 1)
    monkeypatch.setattr(FittedModel, "draw", lambda _, path: path.touch())
    monkeypatch.setattr(_review, "plot_trials", lambda _, __, path: path.touch())

    def run(columns, keys=None):
        log, file = tmp_path / "steps.csv", tmp_path / "rig.yaml"
        np.savetxt(log, np.transpose(list(columns.values())), delimiter=",", header=",".join(columns), comments="")
        values = {key: value for key, value in tank(LAG).values.items() if key.startswith("system.")}
        file.write_text(Config(values | {"controller.sample_time": 1} | (keys or {}), str(file)).to_yaml())
        return _review.review(log, file, ["level"], (tmp_path / "fit.png", tmp_path / "stress.png"), lambda *_: None)

    return run


@pytest.fixture(scope="module")
def one_step():
    """The pump goes to 10 % after 30 s, and the log ends two time constants later."""
    return record(tank(LAG), 51)


def test_the_coverage_is_that_of_the_ranges_and_of_the_response(review, one_step):
    found = review(one_step)
    pump, level, response = found.coverage
    assert re.fullmatch(r"Feed went from 0[.0]* % to 10[.0]* %, which is 10 % of its range\.", pump)
    assert re.fullmatch(r"Tank 1 went from .* which is 5 % of its range\.", level)  # 0.06 (1 − e⁻²)
    assert response.startswith("Feed to Tank 1: the longest step was watched for 20 s")
    assert int(re.search(r"shows (\d+) %", response)[1]) == pytest.approx(86, abs=3)
    assert (found.passed, found.trials, found.advice) == (1, 1, [])


def test_what_the_model_cannot_reach_is_named_and_the_fit_is_kept(review, one_step, tmp_path):
    """The pump holds at most 0.6 m."""
    keys = {"reference.level": 0.8}
    for name, time, value in (("fill", 10, 0.3), ("soak", 20, 0.9), ("top", 30, 0.7)):
        keys |= {f"schedule.{name}.time": time, f"schedule.{name}.reference.level": value}
    found = review(one_step, keys)
    text = "\n".join(found.warnings)
    assert found.changes["system.constants.gain"] == pytest.approx(0.006, rel=0.05)
    assert not [key for key in found.changes if key.startswith(("reference.", "schedule."))]
    assert re.search(r"cannot reach the file's reference, Tank 1 = 0\.80* m", text)
    assert re.findall(r"entry '(\w+)'", text) == ["soak", "top"]
    assert (found.trials, (tmp_path / "stress.png").exists(), NOT_FOR_AN_OPERATOR.search(text)) == (1, True, None)


def test_the_fit_is_kept_if_no_trial_can_run(review, one_step, tmp_path):
    (tmp_path / "stress.png").touch()
    found = review(one_step, {"plant.rates.level": "1 + level**2"})
    assert found.changes["system.constants.tau"] == pytest.approx(10, rel=0.1)
    assert (found.passed, found.trials, (tmp_path / "stress.png").exists()) == (0, 0, False)
    assert any(warning.startswith("no stress trial could run") for warning in found.warnings)


def test_a_dead_band_does_not_pass_for_a_dead_time(review):
    """The steps to 10 % and 25 % do nothing, and the third comes after 150 s."""
    with pytest.raises(InputError, match=r"^Tank 1 did not respond to Feed as far as 25 %.*three levels beyond 25 %"):
        review(record(tank(DEAD_BAND), 200))


def test_a_dead_time_that_outlasts_the_first_step_is_fitted_once_later_steps_show_it():
    columns = record(tank(LAG, **{"plant.delay.pump": 70}), 300)
    test = fit_step_test(Log("log", columns.pop("t"), columns), ["pump"], ["level"], {})
    assert test.outputs["level"].best.paths[0].dead_time == pytest.approx(70, abs=1)
    assert not find_dead_bands(test)


def test_refusals_have_labels_and_neither_flags_nor_the_logs_path(review, one_step):
    for columns, cause in (
        (one_step | {"pump": np.zeros(51)}, "^Feed never changes"),
        (one_step | {"level": np.random.default_rng(0).normal(0, 0.001, 51)}, "^Tank 1 does not follow Feed"),
        ({"t": one_step["t"], "pump": one_step["pump"]}, "cannot be read as one of Feed, Tank 1"),
    ):
        with pytest.raises(InputError, match=cause) as refusal:
            review(columns)
        assert not NOT_FOR_AN_OPERATOR.search(str(refusal.value))


@pytest.mark.parametrize("calm_helps", [True, False])
def test_the_advice_on_failing_trials_has_flags_only_for_the_command(calm_helps):
    failed = SimpleNamespace(failure="swing", problem="Pump keeps swinging", unreachable=False, moving="")
    passed = SimpleNamespace(failure="")
    draw = SimpleNamespace(seed=0, lag=2.0, factors={"gain": 1.1}, noisy=False)
    config = two_tank({"controller.sample_time": 1})

    def run(draw, without, tuning):
        return passed if without or (tuning and calm_helps) else failed

    for own in (passed, failed):
        stress = SimpleNamespace(own=own, config=config, plants=draw, run=run)
        assert "--" in " ".join(advise(stress, [(draw, failed)], lambda: None))
        advice = " ".join(advise(stress, [(draw, failed)], lambda: None, for_operator=True))
        assert ("Pump keeps swinging" in advice, NOT_FOR_AN_OPERATOR.search(advice)) == (True, None)
        assert ("`lag: 4`" in advice) == (calm_helps and own is passed)


def heaters(warmth):
    """Their housing is so much warmer than the room, and cools too slowly to move a sensor far in 30 s."""
    rates = {"a": "(21 + housing + 0.5*u - a)/20", "b": "(21 + housing + 0.22*u + 0.4*v - b)/30"}
    plant = {
        "initial": {"a": 21 + warmth * 400 / 380, "b": 21 + warmth * 400 / 370, "housing": warmth},
        "noise": {"a": 0.1, "b": 0.1},
        "seed": 0,
    }
    sensors = {name: {"min": 0, "max": 80} for name in "ab"}
    return wired(sensors, dict.fromkeys("uv", PUMP), rates | {"housing": "-housing/400"}, plant=plant)


def test_the_step_test_waits_for_a_slow_drift_but_not_at_rest():
    assert np.argmax(record(heaters(0), 40)["u"] > 0) == pytest.approx(30, abs=3)
    assert not record(heaters(4), 300)["u"].any()
