"""The bridge."""

from typing import TYPE_CHECKING

from .._key import Key

if TYPE_CHECKING:
    from .._config import Config

TITLE = "The bridge"

KEYS: tuple[Key, ...] = ()


def check(config: "Config") -> None:
    pass
