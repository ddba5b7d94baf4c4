"""Says what fails first, and what to do. It finds the cause by running a failing plant again."""

from collections.abc import Callable, Sequence

from ...config._numbers import plain_number
from ._moving import WORDS
from ._plants import Draw
from ._trials import Stress, Trial, percent, rounded

MOST_RETRIALS = 7

_PARTS = {"lag": "its lag", "constants": "its wrong constants", "noise": "its noise", "disturbance": "the disturbance"}
_REMEDIES = {
    "lag": "Measure the rig's lag with a step test and state it, as an input's or a sensor's `delay`, or shorten it.",
    "constants": "Fit the constants to a step test with `lodempc identify`; --off says how near they must be.",
    "noise": "State each sensor's `noise`, or use better sensors.",
    "disturbance": "Move the reference further from the limits, or measure the disturbance (system.loads).",
}
_OPERATORS_REMEDIES = _REMEDIES | {
    "lag": "Repeat the step test with more steps, so that it shows the rig's lag well, or shorten that lag.",
    "constants": "Repeat the step test near where the rig will run, so that the model is right there.",
    "noise": "Measure each sensor's noise, or use better sensors.",
    "disturbance": "Move the reference further from the limits, or measure the disturbance as a load.",
}


def advise(
    stress: Stress,
    results: Sequence[tuple[Draw, Trial]],
    on_retrial: Callable[[], object],
    *,
    for_operator: bool = False,
) -> list[str]:
    """An operator cannot give the flags of `lodempc stress`."""
    sentences = []
    if stress.own.failure and for_operator:
        sentences.append(f"Even on the model itself, {stress.own.problem}. Check the reference and the limits.")
    elif stress.own.failure:
        remedy = "Look at it with `lodempc simulate --plot`. For a batch that must end, give --duration."
        sentences.append(f"Even on the file's own plant, {stress.own.problem}. {remedy}")
    if count := sum(trial.unreachable for _, trial in results):
        sentences.append(
            f"On {count} of the plants no controller could hold the reference within the limits, so they were judged "
            "by how near they came. If the rig may be like these, choose a reference with more room."
        )
    failed = [(draw, trial) for draw, trial in results if trial.failure]
    if not failed and for_operator:
        return sentences
    if not failed:
        return [*sentences, "Nothing fails. To find where it does, raise --lag or --off."]
    draw, trial = min(failed, key=lambda result: result[0].lag)
    sentences.append(
        f"Of the failing plants, number {draw.seed} has the least lag ({describe(draw)}): {trial.problem}."
    )
    if stress.own.failure:
        return sentences

    def passes(without: str = "", lag: float | None = None) -> bool:
        on_retrial()
        return not stress.run(draw, without, {"controller.lag": lag} if lag else {}).failure

    words = _PARTS | ({"disturbance": WORDS[trial.moving]} if trial.moving else {})
    causes = [part for part in _PARTS if passes(part)]
    if causes:
        sentences.append(f"It passes without {', or without '.join(words[part] for part in causes)}.")
    else:
        sentences.append("It still fails without any one of its lag, wrong constants, noise and disturbance.")
    if stress.config["controller.method"] == "bounded":
        start = max(stress.plants.lag, stress.config["controller.lag"] or 0.0, stress.config.sample_time)
        lags = [rounded(factor * start) for factor in (2, 4, 8)]
        if calm := next((lag for lag in lags if passes(lag=lag)), None):
            if for_operator:
                remedy = f"For that, write `lag: {plain_number(calm)}` under `controller` in the rig file."
            else:
                remedy = f"Try all plants with --set controller.lag={plain_number(calm)}."
            sentences.append(f"It passes with a calmer loop. {remedy}")
        elif for_operator:
            sentences.append("A calmer loop does not help.")
        else:
            sentences.append(f"A calmer loop does not help, up to controller.lag: {plain_number(lags[-1])}.")
    remedies = _OPERATORS_REMEDIES if for_operator else _REMEDIES
    return sentences + [remedies[part] for part in causes or ("lag", "constants")]


def describe(draw: Draw) -> str:
    """The lag, the noise and the factor that is furthest off."""
    name, factor = max(draw.factors.items(), key=lambda item: abs(item[1] - 1))
    off = f"{name} {percent(abs(factor - 1))} {'high' if factor > 1 else 'low'}"
    return f"lag {plain_number(draw.lag)} s, {off}{', noise' if draw.noisy else ''}"
