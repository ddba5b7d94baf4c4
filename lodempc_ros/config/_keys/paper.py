"""What the paper's controller conditions on."""

from .._key import Key
from .._settings import Settings

TITLE = "The paper's controller"

KEYS = (
    Key("controller.paper.deviation", "number", "σ of the latent kernel. Default: from `input_deviation`.", above=0),
    Key("controller.paper.band", "number", "Moves the soft limits to this share around the reference.", above=0),
    Key(
        "controller.paper.present_variance.<signal>", "number", "At the present point. Default: (range/10⁴)².", above=0
    ),
    Key("controller.paper.limit_variance.<signal>", "number", "At the soft limits. Default: (max − min)/4.", above=0),
    Key("controller.paper.endpoint_variance.<signal>", "number", "At the endpoint. Default: (range/10³)².", above=0),
)


def check(config: Settings) -> None:
    if config["controller.method"] == "paper":
        for signal in config.inputs:
            if signal.delay:
                problem = "the paper's controller knows no dead time. Use controller.method: bounded."
                raise config.error(f"system.inputs.{signal.name}.delay", problem)
    elif config["controller.method"] == "bounded" and (settings := config.section("controller.paper")):
        problem = "has no effect on the bounded controller. Set controller.method: paper, or remove it."
        raise config.error(f"controller.paper.{next(iter(settings))}", problem)
