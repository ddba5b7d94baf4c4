"""From a rig file to a header, a static library and an example."""

from dataclasses import dataclass

from ..config._config import Config
from ..control._internal import InternalController
from ..control.mpc._planning import write_record
from ..native._library import Library, build_library
from ..native._link import unoptimised
from ..native._standalone import Standalone
from ..native._targets import Target
from ..native._values import FLOAT, INT, POINTER, Value
from . import _embedded
from ._differences import caveats, refuse_events, refuse_file
from ._sources import write_example, write_header


@dataclass(frozen=True)
class Exported:
    header: str
    library: Library
    example: str
    caveats: list[str]


def export(config: Config, name: str, target: Target) -> Exported:
    """`name` must be an identifier. ConfigError if the file has something that cannot come along."""
    refuse_file(config)
    with unoptimised():  # this controller never takes a step
        controller = InternalController(config)
    refuse_events(controller)
    code = Standalone(_embedded.Embedded(controller), left_out=[write_record])
    arrays = [Value("", POINTER, (len(signals),)) for signals in (config.sensors, config.inputs)]
    code.add_function(f"{name}_step", _embedded.step, arrays)
    code.add_function(f"{name}_set_reference", _embedded.set_reference, [Value("", INT), Value("", FLOAT)])
    code.add_function(f"{name}_estimate", _embedded.estimate, [Value("", INT)])
    code.add_function(f"{name}_reset", _embedded.reset)
    code.add_initialiser(f"{name}_init")
    library, notes = build_library(code, target), caveats(controller)
    return Exported(write_header(config, name, target, library, notes), library, write_example(config, name), notes)
