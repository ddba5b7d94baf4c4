"""Rigs of the kinds that `given` lacks, to tune on."""

import math

from ..rig import Draw, Rig


def surge_tank(draw: Draw) -> Rig:
    """Integrating: a pump draws from a tank that fills at a steady rate."""
    area, capacity, move = draw(0.2, 5), draw(0.005, 0.05), draw(0.2, 0.6)
    travel_time = area * move / (0.3 * capacity)
    return Rig(
        constants={
            "area": area,
            "inflow": capacity * draw(0.25, 0.4),
            "capacity": capacity,
            "spin_up": travel_time / draw(4, 20),
        },
        states={"outflow": ("(capacity*pump - outflow)/spin_up", 0), "level": ("(inflow - outflow)/area", 1)},
        inputs={"pump": (0, 1)},
        referenced=("level",),
        disturbed="inflow",
        optional_sensors=("outflow",),
        limits={"outflow": (-0.5 * capacity, 2 * capacity), "level": (0.3, 1.2 + move)},
        setpoints=(0.8, 0.8 + move),
        time_scale=travel_time,
    )


def carriage(draw: Draw) -> Rig:
    """Integrating twice, but for a little drag: a carriage on a slope, with a speed limit."""
    mass, thrust, move = draw(1, 50), draw(20, 200), draw(0.2, 1)
    travel_time = 2.5 * math.sqrt(move * mass / thrust)
    top_speed = draw(0.9, 1.8) * move / travel_time
    return Rig(
        constants={
            "mass": mass,
            "thrust": thrust,
            "drag": draw(0.05, 1) * mass / travel_time,
            "slope": thrust * draw(0.05, 0.25),
        },
        states={"position": ("speed", 0), "speed": ("(thrust*drive - drag*speed - slope)/mass", 0)},
        inputs={"drive": (-1, 1)},
        referenced=("position",),
        disturbed="slope",
        optional_sensors=("speed",),
        limits={"position": (-0.6 * move, 1.6 * move), "speed": (-top_speed, top_speed)},
        setpoints=(0, move),
        time_scale=travel_time,
    )


def exothermic_reactor(draw: Draw) -> Rig:
    """Unstable: a stirred reactor on the middle branch of its equilibria."""
    residence, lower = draw(30, 600), draw(340, 348)
    reaction = "k*exp(activation*(1/350 - 1/T))*reactant"
    return Rig(
        constants={
            "residence": residence,
            "k": draw(0.8, 1.2) / residence,
            "heat": draw(160, 200),
            "cooling": draw(1.8, 2.3) / residence,
            "activation": 8750,
            "feed": 350,
        },
        states={
            "reactant": (f"(1 - reactant)/residence - {reaction}", 0.5),
            "T": (f"(feed - T)/residence + heat*{reaction} + cooling*(jacket - T)", 350),
        },
        inputs={"jacket": (250, 370)},
        referenced=("T",),
        disturbed="cooling",
        known=("activation", "feed"),
        optional_sensors=("reactant",),
        limits={"reactant": (0, 1), "T": (315, 385)},
        setpoints=(lower, lower + draw(6, 12)),
        time_scale=0.5 * residence,
    )


def levitation(draw: Draw) -> Rig:
    """Unstable: a steel ball that hangs below an electromagnet."""
    gap = draw(0.005, 0.03)
    pole = math.sqrt(2 * 9.81 / gap)
    return Rig(
        constants={"g": 9.81, "pull": 9.81 * (gap / draw(0.8, 1.1)) ** 2, "coil": draw(0.02, 0.08) / pole},
        states={
            "gap": ("speed", gap),
            "speed": ("g - pull*(current/gap)^2", 0),
            "current": ("(demand - current)/coil", 1),
        },
        inputs={"demand": (0, 3)},
        referenced=("gap",),
        disturbed="pull",
        known=("g",),
        optional_sensors=("speed",),
        limits={"gap": (0.4 * gap, 2 * gap), "speed": (-gap * pole, gap * pole), "current": (-0.5, 3.5)},
        setpoints=(gap, gap * draw(1.2, 1.4)),
        time_scale=1.2 / pole,
    )


def batch_reactor(draw: Draw) -> Rig:
    """A batch: the reactant runs down, and the heat of the reaction with it."""
    tau, lower = draw(30, 600), draw(40, 50)
    reaction = "k*exp(0.03*(T - 60))*reactant"
    return Rig(
        constants={"k": draw(0.03, 0.1) / tau, "heat": draw(60, 150), "tau": tau, "jacket_lag": tau / draw(3, 10)},
        states={
            "reactant": (f"-{reaction}", 1),
            "product": (reaction, 0),
            "jacket": ("(supply - jacket)/jacket_lag", 40),
            "T": (f"heat*{reaction} + (jacket - T)/tau", 45),
        },
        inputs={"supply": (5, 100)},
        referenced=("T",),
        disturbed="heat",
        optional_sensors=("reactant", "product"),
        drifting=("reactant", "product"),
        limits={"reactant": (0, 1.2), "product": (0, 1.2), "jacket": (0, 105), "T": (20, 85)},
        setpoints=(lower, lower + draw(10, 20)),
        time_scale=tau,
    )


def long_pipe(draw: Draw) -> Rig:
    """A stated dead time: water from a heater reaches a tank through a long pipe."""
    tau = draw(5, 300)
    transport = tau * draw(0.3, 2)
    return Rig(
        constants={"gain": draw(0.4, 0.8), "element": tau / draw(3, 15), "tau": tau, "inlet": 15},
        states={"rise": ("(gain*power - rise)/element", 30), "T": ("(inlet + rise - T)/tau", 45)},
        inputs={"power": (0, 100)},
        referenced=("T",),
        disturbed="gain",
        known=("inlet",),
        optional_sensors=("rise",),
        dead_times={"power": transport},
        time_scale=tau + transport,
    )


def weighed_hopper(draw: Draw) -> Rig:
    """Outputs: a conical vessel whose only sensor is a scale, and whose outflow is limited."""
    return Rig(
        constants={
            "neck": draw(0.02, 0.1),
            "flare": draw(0.1, 0.5),
            "outlet": draw(0.8e-3, 1.3e-3),
            "pump_lag": draw(3, 20),
        },
        states={
            "inflow": ("(pump - inflow)/pump_lag", 5e-4),
            "level": ("(inflow - outlet*sqrt(level))/(neck + flare*level^2)", 0.4),
        },
        inputs={"pump": (0, 1.2e-3)},
        referenced=("weight",),
        disturbed="outlet",
        known=("neck", "flare"),
        outputs={"weight": "1000*(neck*level + flare*level^3/3)", "outflow": "outlet*sqrt(level)"},
        unmeasured=("inflow", "level", "outflow"),
        operating_range=(0.35, 0.7),
    )


def hot_plate(draw: Draw) -> Rig:
    """A limited output that is curved in the input: the power in a resistor, which is driven by its voltage."""
    tau = draw(20, 600)
    return Rig(
        constants={"R": draw(4, 10), "rise": draw(1, 3), "tau": tau, "probe_lag": tau / draw(4, 20), "room": 20},
        states={"plate": ("(rise*volts^2/R + room - plate)/tau", 80), "probe": ("(plate - probe)/probe_lag", 80)},
        inputs={"volts": (0, 30)},
        referenced=("probe",),
        disturbed="rise",
        known=("R", "room"),
        outputs={"power": "volts^2/R"},
        unmeasured=("power",),
        optional_sensors=("plate",),
        tight=("power",),
        operating_range=(0.3, 0.7),
    )


def water_heater(draw: Draw) -> Rig:
    """A measured load: the flow that is drawn from a heated tank."""
    volume, flow = draw(5, 100), draw(0.05, 0.3)
    return Rig(
        constants={
            "volume": volume,
            "flow": flow,
            "heating": flow * draw(0.6, 1),
            "element": volume / flow / draw(4, 20),
            "inlet": 10,
        },
        states={"heat": ("(power - heat)/element", 50), "T": ("(flow*(inlet - T) + heating*heat)/volume", 50)},
        inputs={"power": (0, 100)},
        referenced=("T",),
        disturbed="flow",
        feedforward=True,
        known=("inlet",),
        optional_sensors=("heat",),
        operating_range=(0.2, 0.65),
    )


def motorised_valve(draw: Draw) -> Rig:
    """A rate limit: a slow valve feeds the first of two gas vessels."""
    tau = draw(5, 200)
    return Rig(
        constants={
            "inlet": draw(0.6, 1.5),
            "pipe": draw(2, 5),
            "vent": draw(0.7, 1.3),
            "V1": tau * draw(0.3, 1),
            "V2": tau,
            "supply": 10,
        },
        states={
            "p1": ("(inlet*valve*sqrt(supply - p1) - pipe*(p1 - p2))/V1", 2),
            "p2": ("(pipe*(p1 - p2) - vent*p2)/V2", 2),
        },
        inputs={"valve": (0, 1)},
        referenced=("p2",),
        disturbed="vent",
        known=("supply",),
        optional_sensors=("p1",),
        max_rates={"valve": 1 / (tau * draw(2, 6))},
    )


def heated_rod(draw: Draw) -> Rig:
    """Ten states: a rod in ten slices, heated at one end and held at a point along it."""
    tau, probe = draw(0.5, 30), round(draw(4, 10))
    inflows = ["flux*power", *(f"T{i} - T{i + 1}" for i in range(1, 10))]
    outflows = [*(f"(T{i} - T{i + 1})" for i in range(1, 10)), "tip*(T10 - room)"]
    slices = enumerate(zip(inflows, outflows, strict=True), start=1)
    return Rig(
        constants={"tau": tau, "flux": draw(0.2, 0.6), "loss": draw(0.005, 0.03), "tip": draw(0.05, 0.3), "room": 20},
        states={f"T{i}": (f"({gain} - {loss} - loss*(T{i} - room))/tau", 60) for i, (gain, loss) in slices},
        inputs={"power": (0, 100)},
        referenced=(f"T{probe}",),
        optional_sensors=tuple(f"T{i}" for i in range(2, 11) if i != probe),
        disturbed="flux",
        known=("room",),
        tight=("T1",),
    )


def hydro_turbine(draw: Draw) -> Rig:
    """An inverse response: opening the gate drops the head before the water column gathers speed."""
    column = draw(0.5, 3)
    return Rig(
        constants={
            "column": column,
            "servo": column * draw(0.2, 0.6),
            "inertia": column * draw(3, 8),
            "demand": draw(0.5, 0.8),
        },
        states={
            "gate": ("(opening - gate)/servo", 0.6),
            "flow": ("(1 - (flow/gate)^2)/column", 0.6),
            "speed": ("(flow^3/gate^2 - demand*speed)/inertia", 1),
        },
        inputs={"opening": (0.2, 1)},
        referenced=("speed",),
        disturbed="demand",
        optional_sensors=("flow",),
        operating_range=(0.3, 0.7),
    )


def flywheel(draw: Draw) -> Rig:
    """A motor whose current limit binds: a step of the voltage would draw up to 2.5 times as much."""
    R, k, J = draw(0.2, 2), draw(0.05, 0.3), draw(2e-3, 5e-2)
    mechanical = J * R / k**2
    return Rig(
        constants={"R": R, "L": R * mechanical / draw(15, 60), "k": k, "J": J, "torque": k * 48 / R * draw(0.02, 0.06)},
        states={"current": ("(volts - R*current - k*speed)/L", 1), "speed": ("(k*current - torque)/J", 100)},
        inputs={"volts": (0, 48)},
        referenced=("speed",),
        disturbed="torque",
        binding=("current",),
    )


FAMILIES = (
    surge_tank,
    carriage,
    exothermic_reactor,
    levitation,
    batch_reactor,
    long_pipe,
    weighed_hopper,
    hot_plate,
    water_heater,
    motorised_valve,
    heated_rod,
    hydro_turbine,
    flywheel,
)
