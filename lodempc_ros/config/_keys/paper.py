"""What the paper's controller conditions on."""

from collections.abc import Iterator

from .._key import Key
from .._settings import Settings

TITLE = "The paper's controller"

KEYS = (
    Key("controller.paper.deviation", "number", "σ of the latent kernel. Default: from `input_deviation`.", above=0),
    Key(
        "controller.paper.band",
        "number",
        "Puts the soft limits this fraction of the reference above and below it.",
        above=0,
    ),
    Key(
        "controller.paper.present_variance.<signal>",
        "number",
        "The variance of the observation at the present time. Default: (range/10⁴)².",
        above=0,
    ),
    Key(
        "controller.paper.limit_variance.<signal>",
        "number",
        "The variance of the soft limits. Default: (max − min)/4.",
        above=0,
    ),
    Key(
        "controller.paper.endpoint_variance.<signal>",
        "number",
        "The variance of the endpoint. Default: (range/10³)².",
        above=0,
    ),
)


def check(config: Settings) -> None:
    if config["controller.method"] == "paper":
        for key, what in _beyond_the_paper(config):
            raise config.error(key, f"the paper's controller knows no {what}. Use controller.method: bounded.")
    elif config["controller.method"] == "bounded" and (settings := config.section("controller.paper")):
        problem = "has no effect on the bounded controller. Set controller.method: paper, or remove it."
        raise config.error(f"controller.paper.{next(iter(settings))}", problem)


def _beyond_the_paper(config: Settings) -> Iterator[tuple[str, str]]:
    """The keys that ask for more than one fixed equilibrium of states and inputs, each with what it asks for."""
    yield from ((signal.key, "outputs") for signal in config.outputs)
    yield from ((signal.key, "measured loads") for signal in config.loads)
    features = {"delay": "dead time", "period": "slow sensors", "levels": "stepped inputs", "min_hold": "hold times"}
    features |= {
        "min_move": "least moves",
        "report_on_change": "sensors that report on change",
        "priority": "priorities",
    }
    for signal in config.signals:
        yield from ((f"{signal.key}.{key}", what) for key, what in features.items() if getattr(signal, key, None))
    yield from ((limit.key, "moving limits") for limit in config.moving_limits)
    yield from ((signal.key, "min_running, min_on_time or min_off_time") for signal in config.inputs if signal.cycles)
    if config.cost is not None:
        yield "controller.minimise", "cost to minimise"
    yield from ((f"reference.{name}", "bands") for name in config.bands)
    if len(config.reference) != len(config.inputs):
        yield "reference", "references other than one for each input"
    if config["controller.preview"]:
        yield "controller.preview", "preview"
    for event in config.schedule:
        if event.bands or any(times[-1] for times, _ in event.trajectories.values()):
            yield f"schedule.{event.name}", "bands" if event.bands else "ramps or profiles"
