"""Solves each scheduled reference ahead of time, so that a bad one stops the start."""

import math

from ..references._schedule import Schedule
from ._assembly import Assembly


def check_reachable(schedule: Schedule, parts: Assembly) -> None:
    """ConfigError if the rig cannot rest where an event that is still to come leaves the references."""
    point, model = parts.target.point.copy(), parts.model
    for event, references in schedule.rehearse():
        for load in parts.config.loads:
            point[model.names.index(load.name)] = (references.trajectories[load.name][-1, 1] - load.min) / load.span
        if set(event.moved) & set(references.names):
            point = parts.equilibria.find(references.at(math.inf), point, f"schedule.{event.name}.reference").point
