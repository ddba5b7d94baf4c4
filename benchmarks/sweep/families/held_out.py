"""Other rigs of the kinds in `tuning`. Nothing may be tuned on them: they are only for reporting."""

from ..rig import Draw, Rig


def gas_holder(draw: Draw) -> Rig:
    """Integrating: a compressor charges a vessel from which a steady flow is taken."""
    volume, delivery, move = draw(20, 500), draw(0.5, 3), draw(1, 3)
    travel_time = volume * move / (0.35 * delivery)
    return Rig(
        constants={
            "volume": volume,
            "delivery": delivery,
            "usage": delivery * draw(0.2, 0.35),
            "run_up": travel_time / draw(3, 12),
        },
        states={
            "speed": ("(drive - speed)/run_up", 0.5),
            "pressure": ("(delivery*speed*(0.5 + 0.5*speed) - usage)/volume", 6),
        },
        inputs={"drive": (0, 1)},
        referenced=("pressure",),
        disturbed="usage",
        optional_sensors=("speed",),
        limits={"speed": (-0.2, 1.2), "pressure": (3, 7.5 + move)},
        setpoints=(6, 6 + move),
        time_scale=travel_time,
    )


def ship_heading(draw: Draw) -> Rig:
    """Integrating, with a rate limit: Nomoto's ship in a side wind."""
    tau, move = draw(5, 60), draw(10, 40)
    turning = move / (tau * draw(12, 25))
    top_rate = 35 * turning
    return Rig(
        constants={"tau": tau, "turning": turning, "wind": turning * draw(2, 6)},
        states={"yaw_rate": ("(turning*rudder + wind - yaw_rate)/tau", 0), "heading": ("yaw_rate", 0)},
        inputs={"rudder": (-35, 35)},
        referenced=("heading",),
        disturbed="wind",
        optional_sensors=("yaw_rate",),
        max_rates={"rudder": 70 / (tau * draw(0.4, 1))},
        limits={"yaw_rate": (-top_rate, top_rate), "heading": (-move, 2 * move)},
        setpoints=(0, move),
        time_scale=1.5 * tau,
    )


def upright_arm(draw: Draw) -> Rig:
    """Unstable: an arm that a motor holds near its upright position."""
    pole = draw(1, 10)
    return Rig(
        constants={"gravity": pole**2, "motor": pole**2 * draw(1.2, 2.5), "friction": pole * draw(0.05, 0.4)},
        states={"angle": ("rate", 0), "rate": ("gravity*sin(angle) + motor*torque - friction*rate", 0)},
        inputs={"torque": (-1, 1)},
        referenced=("angle",),
        disturbed="gravity",
        optional_sensors=("rate",),
        limits={"angle": (-0.8, 0.9), "rate": (-pole, pole)},
        setpoints=(-draw(0.05, 0.2), draw(0.15, 0.35)),
        time_scale=1.2 / pole,
    )


def self_heating(draw: Draw) -> Rig:
    """Unstable: a power device whose losses grow faster with its temperature than its cooling does."""
    tau, lower = draw(5, 200), draw(72, 80)
    return Rig(
        constants={"tau": tau, "losses": draw(35, 45), "steepness": draw(0.035, 0.045), "plate_lag": tau / draw(6, 20)},
        states={
            "plate": ("(coolant - plate)/plate_lag", 40),
            "junction": ("(losses*exp(steepness*(junction - 80)) + plate - junction)/tau", 80),
        },
        inputs={"coolant": (-50, 90)},
        referenced=("junction",),
        disturbed="losses",
        known=("steepness",),
        optional_sensors=("plate",),
        limits={"plate": (-60, 100), "junction": (45, 115)},
        setpoints=(lower, lower + draw(6, 12)),
        time_scale=0.7 * tau,
    )


def fed_batch(draw: Draw) -> Rig:
    """A batch: the cells and the volume only grow, and the feed must grow with them."""
    tau, lower = draw(300, 3000), draw(0.6, 1)
    growth = "mu*sugar/(Ks + sugar)"
    return Rig(
        constants={"mu": draw(0.04, 0.06) / tau, "Ks": draw(0.7, 1.5), "yld": 0.5, "stock": 200},
        states={
            "cells": (f"({growth} - feed/volume)*cells", 10),
            "sugar": (f"feed/volume*(stock - sugar) - {growth}*cells/yld", 1),
            "volume": ("feed", 1),
        },
        inputs={"feed": (0, 0.018 / tau)},
        referenced=("sugar",),
        disturbed="stock",
        known=("stock", "yld"),
        optional_sensors=("cells",),
        drifting=("cells", "volume"),
        limits={"cells": (0, 50), "sugar": (0, 4), "volume": (0.5, 2)},
        setpoints=(lower, lower + draw(0.5, 1)),
        time_scale=tau,
    )


def tray_dryer(draw: Draw) -> Rig:
    """A batch: the moisture runs down, and with it the cooling by evaporation."""
    tau, lower = draw(60, 900), draw(40, 48)
    evaporation = "k*moisture*exp(0.04*(T - 50))"
    return Rig(
        constants={
            "tau": tau,
            "k": draw(0.03, 0.08) / tau,
            "latent": draw(200, 400),
            "heating": draw(110, 150),
            "air_lag": tau / draw(3, 10),
            "room": 20,
        },
        states={
            "moisture": (f"-{evaporation}", 0.6),
            "air": ("(room + heating*burner - air)/air_lag", 60),
            "T": (f"(air - T)/tau - latent*{evaporation}", 45),
        },
        inputs={"burner": (0, 1)},
        referenced=("T",),
        disturbed="heating",
        known=("room",),
        optional_sensors=("moisture",),
        drifting=("moisture",),
        limits={"moisture": (0, 0.8), "air": (0, 220), "T": (15, 85)},
        setpoints=(lower, lower + draw(10, 18)),
        time_scale=tau,
    )


def blender(draw: Draw) -> Rig:
    """Stated dead times: two belts of different lengths feed two bins, and one analyser reports late."""
    tau = draw(20, 400)
    short, long, analysis = tau * draw(0.1, 0.3), tau * draw(0.3, 0.8), tau * draw(0.1, 0.5)
    return Rig(
        constants={
            "t1": tau,
            "t2": tau * draw(0.5, 1.2),
            "k1": draw(0.6, 1.5),
            "k2": draw(0.6, 1.5),
            "spill": draw(0.05, 0.25),
        },
        states={"lime": ("(k1*belt1 + spill*belt2 - lime)/t1", 50), "clay": ("(k2*belt2 + spill*belt1 - clay)/t2", 50)},
        inputs={"belt1": (0, 100), "belt2": (0, 100)},
        referenced=("lime", "clay"),
        disturbed="k2",
        dead_times={"belt1": short, "belt2": long, "lime": analysis},
        operating_range=(0.3, 0.7),
        time_scale=tau + max(long, short + analysis),
    )


def dye_bath(draw: Draw) -> Rig:
    """Outputs: two mixing stages, seen only through the light that the second lets pass."""
    tau = draw(10, 300)
    return Rig(
        constants={"t1": tau * draw(0.2, 1), "t2": tau, "strength": draw(1.5, 3), "absorption": draw(0.7, 1.2)},
        states={"premix": ("(strength*dosing - premix)/t1", 1), "bath": ("(premix - bath)/t2", 1)},
        inputs={"dosing": (0, 1)},
        referenced=("transmission",),
        disturbed="strength",
        outputs={"transmission": "100*exp(-absorption*bath)"},
        unmeasured=("premix", "bath"),
        operating_range=(0.15, 0.6),
    )


def annealer(draw: Draw) -> Rig:
    """A limited output that binds: the difference between a part's surface and its core."""
    tau = draw(60, 2000)
    return Rig(
        constants={
            "gain": draw(500, 900),
            "skin": tau * draw(0.2, 0.5),
            "conduction": draw(0.5, 1.5),
            "tau": tau,
            "room": 20,
        },
        states={
            "surface": ("(room + gain*power - surface - conduction*(surface - core))/skin", 400),
            "core": ("conduction*(surface - core)/tau", 400),
        },
        inputs={"power": (0, 1)},
        referenced=("core",),
        disturbed="gain",
        known=("room",),
        outputs={"gradient": "surface - core"},
        unmeasured=("gradient",),
        binding=("gradient",),
    )


def greenhouse(draw: Draw) -> Rig:
    """A measured load: the sun on a greenhouse, which is cooled through its vents."""
    tau = draw(200, 1500)
    return Rig(
        constants={
            "sun": draw(300, 700),
            "cover": draw(8, 15),
            "vents": draw(40, 80),
            "floor": draw(5, 15),
            "C_air": 40 * tau,
            "C_soil": 10 * tau * draw(0.5, 2),
            "outside": 12,
        },
        states={
            "air": ("(sun - (cover + vents*opening)*(air - outside) - floor*(air - soil))/C_air", 25),
            "soil": ("floor*(air - soil)/C_soil", 25),
        },
        inputs={"opening": (0, 1)},
        referenced=("air",),
        disturbed="sun",
        feedforward=True,
        known=("outside",),
        optional_sensors=("soil",),
        operating_range=(0.15, 0.55),
    )


def steam_header(draw: Draw) -> Rig:
    """A rate limit: a boiler whose firing may change only slowly."""
    tau = draw(60, 600)
    return Rig(
        constants={"furnace": tau / draw(2, 8), "storage": tau, "steaming": draw(0.4, 0.8), "turbine": draw(0.7, 1.3)},
        states={
            "heat": ("(firing - heat)/furnace", 50),
            "pressure": ("(steaming*heat - turbine*pressure)/storage", 30),
        },
        inputs={"firing": (0, 100)},
        referenced=("pressure",),
        disturbed="turbine",
        optional_sensors=("heat",),
        max_rates={"firing": 100 / (tau * draw(2, 6))},
    )


def extraction_column(draw: Draw) -> Rig:
    """Ten states: five stages in counterflow, each with two phases."""
    tau = draw(5, 100)
    states = {}
    for i in range(1, 6):
        above, below = f"x{i - 1}" if i > 1 else "feed", f"y{i + 1}" if i < 5 else "0"
        transfer = f"exchange*(x{i} - y{i}/partition)"
        states[f"x{i}"] = (f"({above} - x{i} - {transfer})/heavy", 5)
        states[f"y{i}"] = (f"(solvent*({below} - y{i}) + {transfer})/light", 5)
    return Rig(
        constants={
            "heavy": tau,
            "light": tau * draw(0.3, 1),
            "exchange": draw(1, 4),
            "partition": draw(0.8, 1.3),
            "feed": 10,
        },
        states=states,
        inputs={"solvent": (0.1, 2.1)},
        referenced=("x5",),
        disturbed="feed",
        known=("feed",),
        optional_sensors=("x1", "x2", "x3", "x4", "y2", "y3", "y4", "y5"),
        operating_range=(0.15, 0.5),
    )


def boiler_drum(draw: Draw) -> Rig:
    """An inverse response that integrates: cold feed collapses the bubbles before it raises the level."""
    tau, move = draw(20, 200), draw(40, 80)
    filling = move / (30 * tau)
    return Rig(
        constants={
            "filling": filling,
            "steam": draw(30, 45),
            "shrink": filling * tau * draw(0.2, 0.45),
            "bubbles": tau * draw(0.1, 0.25),
            "gauge": tau * draw(0.05, 0.15),
        },
        states={
            "water": ("filling*(feed - steam)", 0),
            "voids": ("(shrink*(steam - feed) - voids)/bubbles", 0),
            "level": ("(water + voids - level)/gauge", 0),
        },
        inputs={"feed": (0, 100)},
        referenced=("level",),
        disturbed="steam",
        optional_sensors=("water", "voids"),
        limits={"water": (-2 * move, 3 * move), "voids": (-2 * move, 2 * move), "level": (-1.5 * move, 2.5 * move)},
        setpoints=(0, move),
        time_scale=1.5 * tau,
    )


def fan_drive(draw: Draw) -> Rig:
    """A motor whose current limit binds, against a torque that grows with the square of the speed."""
    R, k, J = draw(0.5, 4), draw(0.05, 0.2), draw(1e-3, 2e-2)
    mechanical = J * R / k**2
    return Rig(
        constants={
            "R": R,
            "L": R * mechanical / draw(10, 40),
            "k": k,
            "J": J,
            "drag": draw(0.05, 0.2) * k**3 / (24 * R),
        },
        states={"current": ("(volts - R*current - k*speed)/L", 1), "speed": ("(k*current - drag*speed^2)/J", 100)},
        inputs={"volts": (0, 24)},
        referenced=("speed",),
        disturbed="drag",
        binding=("current",),
    )


FAMILIES = (
    gas_holder,
    ship_heading,
    upright_arm,
    self_heating,
    fed_batch,
    tray_dryer,
    blender,
    dye_bath,
    annealer,
    greenhouse,
    steam_header,
    extraction_column,
    boiler_drum,
    fan_drive,
)
