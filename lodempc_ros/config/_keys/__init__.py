"""The one table of parameters. Each module holds a section's rows, and the checks that span several of them."""

from .._table import Table
from . import bridge, controller, emulator, excitation, nodes, paper, pid, plant, system

SECTIONS = (system, controller, paper, pid, excitation, plant, nodes, bridge, emulator)
TABLE = Table(key for section in SECTIONS for key in section.KEYS)
CHECKS = tuple(section.check for section in SECTIONS)
