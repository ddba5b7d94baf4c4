"""Step times and closed-loop costs, against the peers."""

from collections.abc import Iterable

from lodempc_ros import Config, load_config

from . import peers
from .equations import Equations
from .loop import middle, run
from .rigs import SHIPPED
from .tables import table

STEPS, ROUNDS = 20, 3
COMPILED = "CasADi's C, one SQP iteration"
PEERS = {
    COMPILED: peers.compiled_sqp,
    "do-mpc": peers.do_mpc,
    "CasADi, fatrop": peers.fatrop,
    "linear MPC on DAQP": peers.linear_mpc,
}
HEADER = (
    "Rig",
    "Controller",
    "Median (µs)",
    "99 % (µs)",
    "At a limit",
    "Free",
    "Cost",
    "Over a limit",
    "× ours, median",
    "× ours, 99 %",
)


def compare(
    name: str, config: Config, rounds: int, others: Iterable[str] = PEERS, smooth: float = 1e-6
) -> list[tuple[object, ...]]:
    """The controllers take turns, so that a change in the machine's speed meets all of them."""
    config = config.replace({f"system.states.{state.name}.noise": None for state in config.states})
    short = config.replace({"controller.horizon": STEPS * config.sample_time})
    problem = peers.Problem(Equations(short, smooth), STEPS)
    runners = {"ours": lambda: run(short), "ours, default horizon": lambda: run(config)}
    runners |= {label: lambda build=PEERS[label]: run(short, build(problem)) for label in others}
    turns = [{label: runner() for label, runner in runners.items()} for _ in range(rounds)]
    results = {label: middle([turn[label] for turn in turns]) for label in runners}
    ours = results["ours"]
    return [
        (
            name * (each is ours),
            label,
            *(f"{each.median:.0f}", f"{each.tail:.0f}", each.part(True), each.part(False)),
            *(f"{each.cost:.5g}", f"{100 * each.excess:.2f} %" if each.excess >= 5e-5 else "-"),
            *(f"{each.median / ours.median:.1f}", f"{each.tail / ours.tail:.1f}"),
        )
        for label, each in results.items()
    ]


def main() -> None:
    rigs = {name: compare(name, load_config(name), ROUNDS) for name in SHIPPED}
    table(
        ("Rig", "Compiled peer × ours, median", "× ours, 99 %", "Our cost", "Its cost"),
        (_lead(name, rows) for name, rows in rigs.items()),
    )
    table(HEADER, (row for rows in rigs.values() for row in rows))


def _lead(name: str, rows: list[tuple[object, ...]]) -> tuple[object, ...]:
    cells = {row[1]: dict(zip(HEADER, row, strict=True)) for row in rows}
    ours, peer = cells["ours"], cells[COMPILED]
    return name, peer["× ours, median"], peer["× ours, 99 %"], ours["Cost"], peer["Cost"]
