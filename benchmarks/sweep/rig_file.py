"""Writes a problem as the rig file that the controller gets."""

from pathlib import Path

import numpy as np
import yaml

from .problem import Problem


def write_rig_file(path: Path, problem: Problem, reference: np.ndarray, samples: int) -> None:
    """A reference with a row for each sample is a profile, and goes into a CSV file beside the rig file."""
    rig, dt, is_profile = problem.rig, problem.sample_time, reference.ndim == 2
    setpoints = problem.start.signals[rig.rows] if is_profile else reference
    keys = {
        "system": _system(problem),
        "reference": dict(zip(rig.referenced, setpoints.tolist(), strict=True)),
        "controller": {"sample_time": dt},
        "plant": {"duration": dt * samples},
    }
    if is_profile:
        profile, header = path.with_suffix(".csv"), ",".join(["t", *rig.referenced])
        rows = np.column_stack([dt * np.arange(1, samples + 1), reference])
        np.savetxt(profile, rows, fmt="%.9g", delimiter=",", header=header, comments="")
        keys["controller"]["preview"] = True
        keys["schedule"] = {"profile": {"time": 0.0, "file": profile.name}}
    path.write_text(yaml.safe_dump({"/**": {"ros__parameters": keys}}, sort_keys=False, default_flow_style=None))


def _system(problem: Problem) -> dict[str, dict]:
    rig, start = problem.rig, problem.start
    system = {"constants": dict(rig.constants), "states": {}, "outputs": {}, "inputs": {}}

    def delay(name: str) -> dict[str, float]:
        return {"delay": round(problem.delay(name) * problem.sample_time, 12)} if problem.delay(name) else {}

    for i, name in enumerate(rig.signals):
        keys = {"min": float(problem.low[i]), "max": float(problem.high[i]), "measured": name not in problem.unmeasured}
        if name in rig.states:
            system["states"][name] = (
                {"rate": rig.states[name][0], "initial": float(start.states[i])} | keys | delay(name)
            )
        else:
            system["outputs"][name] = {"value": rig.outputs[name]} | keys | delay(name)
    for (name, (low, high)), share in zip(rig.inputs.items(), start.inputs.tolist(), strict=True):
        rate = {"max_rate": rig.max_rates[name]} if name in rig.max_rates else {}
        system["inputs"][name] = {"min": low, "max": high, "initial": low + share * (high - low)} | rate | delay(name)
    if rig.feedforward:
        value = system["constants"].pop(rig.disturbed)
        system["loads"] = {rig.disturbed: {"min": 0.0, "max": 2 * value, "initial": value}}
    return {section: entries for section, entries in system.items() if entries}
