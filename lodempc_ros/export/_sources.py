"""The header and the example."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from .._version import VERSION
from ..config._config import Config
from ..config._signal import Signal
from ..control import _status
from ..native._library import Library
from ..native._targets import Target
from . import _embedded
from ._c_text import comment, identifier, remark

_ONLY_IN_PYTHON = (_status.EXCITATION_PAUSED, _status.EXCITATION_OVER)
_STATUSES = [status for status in _status.BY_RANK if status not in _ONLY_IN_PYTHON]
_ALWAYS = (
    "Each command is taken to have acted. If someone else moves an input, the model learns from what never happened: "
    "call {name}_init afterwards.",
    "There is no emergency stop and no watchdog. If your program stops calling, the last command stays in force.",
    "What it learns lives in the struct, which holds no address. To keep it over a restart, store its bytes, and give "
    "them only to this very library.",
)


def write_header(config: Config, name: str, target: Target, library: Library, caveats: Sequence[str]) -> str:
    prefix = name.upper()

    def places(kind: str, signals: Sequence[Signal]) -> str:
        rows = [(f"{prefix}_{kind}_{identifier(s.name)}", k, _describe(s)) for k, s in enumerate(signals)]
        return _enumeration([*rows, (f"{prefix}_{kind}S", len(signals), "how many there are")])

    statuses = [(f"{prefix}_{each.upper()}", _status.RANKS[each], _status.EXPLANATIONS[each]) for each in _STATUSES]
    answers = [
        (f"{prefix}_ACCEPTED", _embedded.ACCEPTED, "it is followed from the next step on"),
        (f"{prefix}_NOT_ADJUSTABLE", _embedded.NOT_ADJUSTABLE, "the rig file gives this signal no value to follow"),
        (f"{prefix}_OUT_OF_REACH", _embedded.OUT_OF_REACH, "within the limits, it has no single point of rest"),
    ]
    cases = "\n".join(f'    case {prefix}_{status.upper()}: return "{status}";' for status in _STATUSES)
    introduction = comment(
        f"The controller of {Path(config.source).name}, from lodempc {VERSION}, for {target.triple} ({target.cpu}).",
        f"Link with lib{name}.a and libm. It needs {library.flash} bytes of flash, {library.ram} of RAM for each "
        f"controller, and at most {library.stack} of stack. It uses no heap and no global variable.",
        "What it leaves to your program:",
        *(f"- {caveat}" for caveat in (*caveats, *(each.format(name=name) for each in _ALWAYS))),
    )
    return f"""{introduction}
#ifndef LODEMPC_{name}_H
#define LODEMPC_{name}_H

#ifdef __cplusplus
extern "C" {{
#endif

#define {prefix}_SAMPLE_TIME {config.sample_time!r} /* seconds from one step to the next */

/* The places in `readings`. All values are in the rig file's units. */
{places("READING", config.sensors)}

/* The places in `commands`. */
{places("COMMAND", config.inputs)}

/* The values of `signal`. */
{places("SIGNAL", config.signals)}

/* The statuses. Of several that apply, a step gives the highest. Each comes with commands that you should apply. */
{_enumeration(statuses)}

/* What becomes of a new reference. Unless it is accepted, the old one stays. */
{_enumeration(answers)}

typedef struct {name} {name};
struct {name} {{
    double memory[{library.ram // 8}]; /* private */
}};

/* Begins with the rig file's state, reference and schedule, and with nothing learnt. Call it first. */
void {name}_init({name} *c);

/* Takes one sample's readings, with NAN for a missing one. Writes the commands, and gives the status. */
int {name}_step({name} *c, const double *readings, double *commands);

/* A new value for a signal that has one in the file's `reference`. The schedule no longer moves that signal. */
int {name}_set_reference({name} *c, int signal, double value);

/* The signal's estimate at the last step, whether it has a sensor or not. NAN if there is no such signal. */
double {name}_estimate(const {name} *c, int signal);

/* Accepts a faulty sensor's readings again. If it is still faulty, the fault returns. */
void {name}_reset({name} *c);

static inline const char *{name}_status_name(int status)
{{
    switch (status) {{
{cases}
    default: return "unknown";
    }}
}}

#ifdef __cplusplus
}}
#endif

#endif
"""


def write_example(config: Config, name: str) -> str:
    prefix = name.upper()
    reads = "\n".join(f"    readings[{prefix}_READING_{identifier(s.name)}] = {s.initial!r};" for s in config.sensors)
    writes = "\n".join(
        f'    printf("  {identifier(s.name)} = %g\\n", commands[{prefix}_COMMAND_{identifier(s.name)}]);'
        for s in config.inputs
    )
    return f"""/* Three samples of the loop. Build it with: cc example.c lib{name}.a -lm */
#include <stdio.h>

#include "{name}.h"

/* Read your sensors here. These are the rig file's initial values. */
static void read_sensors(double *readings)
{{
{reads}
}}

/* Drive your actuators here. */
static void write_commands(const double *commands)
{{
{writes}
}}

int main(void)
{{
    static struct {name} loop; /* too large for a small stack */
    double readings[{prefix}_READINGS], commands[{prefix}_COMMANDS];

    {name}_init(&loop);
    for (int sample = 0; sample < 3; sample++) {{ /* on a rig: for ever, once in each {prefix}_SAMPLE_TIME */
        read_sensors(readings);
        int status = {name}_step(&loop, readings, commands);
        printf("%g s: %s\\n", sample * {prefix}_SAMPLE_TIME, {name}_status_name(status));
        write_commands(commands);
    }}
    return 0;
}}
"""


def _describe(signal: Signal) -> str:
    return f"{signal.label}: {signal.min:g} to {signal.max:g} {signal.unit}".rstrip()


def _enumeration(rows: Iterable[tuple[str, int, str]]) -> str:
    return "\n".join(["enum {", *(f"    {name} = {value}, {remark(text)}" for name, value, text in rows), "};"])
