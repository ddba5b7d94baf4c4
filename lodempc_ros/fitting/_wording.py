"""Whom the fit's messages address: the user of a command, or an operator."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ..config._errors import InputError
from ..logs._log import Log


@dataclass(frozen=True)
class Wording:
    """The user of a command has typed the log's path and the signals' names, and can give flags.

    An operator has done none of that, and knows the signals by their labels.
    """

    for_operator: bool = False
    labels: Mapping[str, str] = field(default_factory=dict)

    def label(self, name: str) -> str:
        return self.labels.get(name, name)

    def choose(self, *, command: str, operator: str) -> str:
        return operator if self.for_operator else command

    def refusal(self, log: Log, problem: str) -> InputError:
        return InputError(self.choose(command=f"{log.source}: {problem}", operator=problem))

    def unsupported(self, log: Log, cause: str, next_test: str) -> InputError:
        """For a model that the log does not support."""
        outcome = self.choose(command="No file was written", operator="The rig file is unchanged")
        return self.refusal(log, f"{cause}. {outcome}. {next_test}.")


FOR_A_COMMAND = Wording()
