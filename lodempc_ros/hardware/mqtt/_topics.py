"""Where a rig's signals lie among a broker's topics, and the checks that they can."""

from itertools import combinations

from ...config._config import Config
from ...config._errors import shorten
from ...config._keys.bridge import IN_CONTROL, read_keys
from ...config._signal import Input
from .._calibration import lost_level
from .._driver import require
from ._payloads import Place

_LONGEST_TOPIC = 65535  # bytes


class TopicMap:
    """The places of a rig file.

    Attributes:
        reads: of the sensors and the switches, by name.
        writes: of the inputs, by name.
        readbacks: for a place that is written, where the device reports what it has made of that, if it does.
    """

    def __init__(self, config: Config) -> None:
        self.reads = {name: _place(config, name, group) for name, group in read_keys(config).items()}
        self.writes = {s.name: _place(config, s.name, f"bridge.channels.{s.name}") for s in config.inputs}
        self.heartbeat = _place_if_given(config, "the heartbeat", "bridge.heartbeat")
        self.in_control = _place_if_given(config, "the flag in_control", IN_CONTROL)
        self.written = [*self.writes.values(), *filter(None, [self.heartbeat, self.in_control])]
        self.readbacks = {
            place: _place(config, f"the readback of {place.name}", f"{place.key}.readback", place.words)
            for place in self.written
            if config.section(f"{place.key}.readback")
        }
        self.heard = [*self.reads.values(), *self.readbacks.values()]
        for signal in config.inputs:
            _check_levels(config, signal, self.writes[signal.name])
        self._check_flag(config)
        self._check_sharing(config)

    def _check_flag(self, config: Config) -> None:
        if self.in_control and self.in_control not in self.readbacks:
            problem = "is missing. Give the topic on which the device repeats the flag; nothing else confirms it."
            raise config.error(f"{IN_CONTROL}.readback.topic", problem)

    def _check_sharing(self, config: Config) -> None:
        for first, second in combinations([*self.written, *self.heard], 2):
            if first.topic != second.topic:
                continue
            if first in self.written and second in self.heard:
                problem = f"{first.name} is written there, so the bridge would read its own messages."
                raise config.error(f"{second.key}.topic", f"{problem} Give a topic on which the device publishes.")
            shorter, longer = sorted((first.field, second.field), key=len)
            if not shorter or f"{longer}.".startswith(f"{shorter}."):
                problem = f"this topic belongs to {first.name}. To share it, give each a `field` of its own."
                raise config.error(f"{second.key}.topic", problem)


def _place_if_given(config: Config, name: str, group: str) -> Place | None:
    return _place(config, name, group) if config.section(group) else None


def _place(config: Config, name: str, group: str, usual_words: tuple[str, ...] = ()) -> Place:
    topic = require(config, f"{group}.topic", f"Give the MQTT topic of {name}.")
    if "+" in topic or "#" in topic:
        raise config.error(f"{group}.topic", f"{shorten(topic)} has a wildcard, + or #. Give one whole topic.")
    if not topic.isprintable() or topic != topic.strip() or len(topic.encode()) > _LONGEST_TOPIC:
        raise config.error(f"{group}.topic", f"{shorten(topic)} must be one line of text, without spaces around it.")
    if topic.startswith("$"):
        raise config.error(f"{group}.topic", f"{shorten(topic)} begins with $, which is kept for the broker's own use.")
    given = config.section(group)
    field, words = given.get("field", ""), given.get("words", usual_words)
    if field and not all(field.split(".")):
        raise config.error(f"{group}.field", f"{shorten(field)} has an empty level. Write it like DS18B20.Temperature.")
    distinct = {word.lower() for word in words if word and word == word.strip()}
    if "words" in given and len(distinct) < max(len(words), 2):
        raise config.error(f"{group}.words", 'needs two or more different words, such as ["OFF", "ON"].')
    return Place(name, group, topic, field, words, given.get("decimals"))


def _check_levels(config: Config, signal: Input, place: Place) -> None:
    if place.words and not signal.levels:
        raise config.error(f"{place.key}.words", f"a word stands for a level, so give {signal.key} its `levels`.")
    if problem := lost_level(config, signal, place.carry):
        if place.words:
            raise config.error(f"{place.key}.scale", f"{problem}. The words stand for the raw values 0, 1 and so on.")
        raise config.error(f"{place.key}.decimals", f"{problem}.")
