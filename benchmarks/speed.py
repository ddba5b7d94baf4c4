"""Step times and closed-loop costs, against the peers."""

from collections.abc import Iterable

import numpy as np

from lodempc_ros import Config, load_config
from lodempc_ros.config.files._file import shipped_files

from . import peers
from .equations import Equations
from .loop import middle, run
from .problem import Problem
from .rigs import SHIPPED
from .tables import table

STEPS, ROUNDS, PAIRS = 20, 3, 15
PEERS = {
    "CasADi's C, one SQP iteration": peers.compiled_sqp,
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
    config = _without_noise(config)
    short = _short(config)
    problem = Problem(Equations(short, smooth), STEPS)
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
            *(f"{each.median / ours.median:.2f}", f"{each.tail / ours.tail:.2f}"),
        )
        for label, each in results.items()
    ]


def against_compiled(name: str) -> tuple[str, ...]:
    """The two are close, so they take many turns. Each ratio is the median over the pairs of runs.

    The machine interrupts about one step in a hundred, for longer than a step takes. So the last ratio takes each
    sample's median over the runs, which all do the same, and only then the percentile.
    """
    short = _short(_without_noise(load_config(name)))
    problem = Problem(Equations(short), STEPS)
    pairs = [(run(short), run(short, peers.compiled_sqp(problem))) for _ in range(PAIRS)]
    times = np.array([[(each.median, each.tail) for each in pair] for pair in pairs])
    ratios = np.median(times[:, 1] / times[:, 0], axis=0)
    ours, its = np.percentile(np.median([[each.times for each in pair] for pair in pairs], axis=0), 99, axis=1)
    if (excess := problem.excess(pairs[0][1].signals)) > 0.01:
        raise RuntimeError(f"the peer is {excess:.0%} beyond a limit of {name}, so its time means nothing")
    costs = [problem.cost(each.signals) for each in pairs[0]]
    cost = f"{costs[0] / costs[1]:.3f}" if costs[1] else "-"
    return name, f"{np.median(times[:, 0, 0]):.1f}", *map("{:.2f}".format, (*ratios, its / ours)), cost


def _without_noise(config: Config) -> Config:
    return config.replace({f"system.states.{state.name}.noise": None for state in config.states})


def _short(config: Config) -> Config:
    paper = config["controller.method"] == "paper"  # whose points are part of its design
    return config if paper else config.replace({"controller.horizon": STEPS * config.sample_time})


def main() -> None:
    header = ("Rig", "Ours (µs)", "Compiled peer × ours, median", "99 %", "99 %, uninterrupted", "Our cost × its")
    tracking = (name for name in shipped_files() if load_config(name).cost is None)  # the peer has no economic cost
    table(header, map(against_compiled, tracking))
    table(HEADER, (row for name in SHIPPED for row in compare(name, load_config(name), ROUNDS)))
