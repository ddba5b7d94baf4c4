"""Stable rigs of two to four states, with nothing in their files but states, inputs and limits."""

from ..rig import Draw, Rig


def lags(draw: Draw) -> Rig:
    """Three first-order lags in series."""
    tau = draw(1, 3000)
    return Rig(
        constants={"K": draw(0.2, 3), "ta": tau / draw(3, 30), "tb": tau / draw(1, 10), "tau": tau, "room": 20},
        states={"a": ("(K*u - a)/ta", 50), "b": ("(a - b)/tb", 50), "y": ("(b + room - y)/tau", 50)},
        inputs={"u": (0, 100)},
        referenced=("y",),
        disturbed="K",
        known=("room",),
        optional_sensors=("a", "b"),
    )


def tanks(draw: Draw) -> Rig:
    """One tank that drains into another."""
    return Rig(
        constants={"A1": draw(0.005, 0.1), "A2": draw(0.005, 0.1), "c1": draw(1.5e-4, 4e-4), "c2": draw(1.5e-4, 4e-4)},
        states={"upper": ("(pump - c1*sqrt(upper))/A1", 0.3), "lower": ("(c1*sqrt(upper) - c2*sqrt(lower))/A2", 0.3)},
        inputs={"pump": (0, 2e-4)},
        referenced=("lower",),
        disturbed="c2",
        tight=("upper",),
    )


def kiln(draw: Draw) -> Rig:
    """A heating element in a chamber that radiates."""
    return Rig(
        constants={
            "P": draw(2000, 8000),
            "Ce": draw(300, 2000),
            "Ck": draw(4000, 40000),
            "h": draw(5, 20),
            "loss": draw(1, 3),
            "glow": draw(2e-10, 2e-9),
        },
        states={
            "element": ("(P*duty - h*(element - T))/Ce", 700),
            "T": ("(h*(element - T) - loss*(T - 20) - glow*((T + 273)^4 - 293^4))/Ck", 600),
        },
        inputs={"duty": (0, 1)},
        referenced=("T",),
        disturbed="loss",
        optional_sensors=("element",),
        operating_range=(0.05, 0.9),
    )


def motor(draw: Draw) -> Rig:
    """The speed of a DC motor."""
    return Rig(
        constants={
            "R": draw(0.3, 3),
            "L": draw(1e-3, 1e-2),
            "k": draw(0.03, 0.2),
            "J": draw(3e-4, 5e-3),
            "b": draw(1e-5, 3e-4),
            "torque": draw(0.005, 0.03),
        },
        states={"current": ("(volts - R*current - k*speed)/L", 1), "speed": ("(k*current - b*speed - torque)/J", 50)},
        inputs={"volts": (-24, 24)},
        referenced=("speed",),
        disturbed="torque",
        tight=("current",),
    )


def spring(draw: Draw) -> Rig:
    """A mass on a spring, often with little damping."""
    w = draw(1, 30)
    return Rig(
        constants={"m": 1, "k": w * w, "c": 2 * w * draw(0.03, 0.7), "push": w * w * 0.01},
        states={"x": ("v", 0), "v": ("(push*force - k*x - c*v)/m", 0)},
        inputs={"force": (-10, 10)},
        referenced=("x",),
        disturbed="k",
        optional_sensors=("v",),
        tight=("v",),
        operating_range=(0.25, 0.75),
    )


def radiator(draw: Draw) -> Rig:
    """A room, heated through a valve whose gain falls as it opens."""
    return Rig(
        constants={
            "flow": draw(60, 300),
            "Cr": draw(2e4, 1e5),
            "Ca": draw(2e5, 2e6),
            "ua": draw(30, 80),
            "wall": draw(30, 80),
            "supply": 60,
            "outside": 5,
        },
        states={
            "water": ("(flow*valve*(supply - water) - ua*(water - air))/Cr", 40),
            "air": ("(ua*(water - air) - wall*(air - outside))/Ca", 20),
        },
        inputs={"valve": (0, 1)},
        referenced=("air",),
        disturbed="wall",
        known=("supply", "outside"),
        optional_sensors=("water",),
        operating_range=(0.1, 0.6),
    )


def coupled(draw: Draw) -> Rig:
    """Two loops that interact."""
    tau = draw(5, 500)
    return Rig(
        constants={
            "t1": tau,
            "t2": tau * draw(0.2, 5),
            "k11": draw(0.5, 2),
            "k22": draw(0.5, 2),
            "k12": draw(0.05, 0.35),
            "k21": draw(0.05, 0.35),
        },
        states={"y1": ("(k11*u1 + k12*u2 - y1)/t1", 50), "y2": ("(k21*u1 + k22*u2 - y2)/t2", 50)},
        inputs={"u1": (0, 100), "u2": (0, 100)},
        referenced=("y1", "y2"),
        disturbed="k11",
        operating_range=(0.3, 0.7),
    )


def chemostat(draw: Draw) -> Rig:
    """A continuous culture with Monod kinetics."""
    return Rig(
        constants={"mu": draw(1.2e-4, 2e-4), "Ks": draw(0.5, 3), "yld": draw(0.3, 0.6), "feed": draw(8, 20)},
        states={
            "cells": ("(mu*sugar/(Ks + sugar) - D)*cells", 4),
            "sugar": ("D*(feed - sugar) - mu*sugar/(Ks + sugar)*cells/yld", 0.5),
        },
        inputs={"D": (0, 1e-4)},
        referenced=("sugar",),
        disturbed="feed",
        known=("feed",),
        operating_range=(0.2, 0.6),
    )


def buck(draw: Draw) -> Rig:
    """The averaged model of a step-down converter."""
    return Rig(
        constants={"L": draw(2e-3, 2e-2), "C": draw(1e-3, 1e-2), "R": draw(2, 20), "r": draw(0.05, 0.5), "supply": 48},
        states={"i": ("(supply*duty - r*i - v)/L", 2), "v": ("(i - v/R)/C", 20)},
        inputs={"duty": (0, 1)},
        referenced=("v",),
        disturbed="R",
        known=("supply",),
        tight=("i",),
    )


def exchanger(draw: Draw) -> Rig:
    """A cooler with a quadratic valve."""
    tau = draw(5, 200)
    return Rig(
        constants={"ts": tau * draw(0.2, 3), "tt": tau, "ks": draw(0.5, 3), "kt": draw(1, 5), "hot": 90, "cold": 10},
        states={
            "shell": ("(3*valve^2*(cold - shell) + ks*(out - shell))/ts", 40),
            "out": ("(hot - out + kt*(shell - out))/tt", 50),
        },
        inputs={"valve": (0, 1)},
        referenced=("out",),
        disturbed="hot",
        known=("hot", "cold"),
        optional_sensors=("shell",),
        operating_range=(0.3, 0.65),
    )


def boost(draw: Draw) -> Rig:
    """The averaged model of a step-up converter, which has a right-half-plane zero."""
    return Rig(
        constants={"L": draw(2e-3, 2e-2), "C": draw(1e-3, 1e-2), "R": draw(10, 50), "r": draw(0.05, 0.3), "supply": 12},
        states={"i": ("(supply - r*i - (1 - duty)*v)/L", 2), "v": ("((1 - duty)*i - v/R)/C", 20)},
        inputs={"duty": (0, 0.8)},
        referenced=("v",),
        disturbed="R",
        known=("supply",),
        tight=("i",),
    )


def swell(draw: Draw) -> Rig:
    """An inverse response, from a quick path that opposes a slow one."""
    tau = draw(10, 1000)
    return Rig(
        constants={
            "tau": tau,
            "quick": tau / draw(4, 15),
            "gauge": tau / draw(5, 15),
            "gain": draw(1, 3),
            "wrong": draw(0.2, 0.7),
        },
        states={
            "mass": ("(gain*u - mass)/tau", 80),
            "foam": ("(wrong*u - foam)/quick", 20),
            "level": ("(mass - foam - level)/gauge", 60),
        },
        inputs={"u": (0, 100)},
        referenced=("level",),
        disturbed="gain",
        optional_sensors=("mass", "foam"),
    )


def four_tanks(draw: Draw) -> Rig:
    """The quadruple tank, in its minimum-phase setting."""
    return Rig(
        constants={
            "A": draw(20, 60),
            "B": draw(20, 60),
            "a": draw(2.5, 3.5),
            "b": draw(2.5, 3.5),
            "g1": draw(0.6, 0.85),
            "g2": draw(0.6, 0.85),
            "pump": 3,
        },
        states={
            "h1": ("(g1*pump*v1 + a*sqrt(h3) - a*sqrt(h1))/A", 12),
            "h2": ("(g2*pump*v2 + b*sqrt(h4) - b*sqrt(h2))/B", 12),
            "h3": ("((1 - g2)*pump*v2 - a*sqrt(h3))/A", 1),
            "h4": ("((1 - g1)*pump*v1 - b*sqrt(h4))/B", 1),
        },
        inputs={"v1": (0, 8), "v2": (0, 8)},
        referenced=("h1", "h2"),
        disturbed="a",
        optional_sensors=("h3", "h4"),
        operating_range=(0.3, 0.7),
    )


def side_reaction(draw: Draw) -> Rig:
    """The van de Vusse reactor: an inverse response, and a gain that falls to zero at the best yield."""
    return Rig(
        constants={"k1": draw(0.01, 0.02), "k2": draw(0.02, 0.035), "k3": draw(0.001, 0.004), "feed": 10},
        states={"a": ("flow*(feed - a) - k1*a - k3*a^2", 2), "b": ("k1*a - k2*b - flow*b", 1)},
        inputs={"flow": (0, 0.012)},
        referenced=("b",),
        disturbed="k1",
        known=("feed",),
        optional_sensors=("a",),
        operating_range=(0.1, 0.5),
    )


FAMILIES = (
    lags,
    tanks,
    kiln,
    motor,
    spring,
    radiator,
    coupled,
    chemostat,
    buck,
    exchanger,
    boost,
    swell,
    four_tanks,
    side_reaction,
)
