"""Rigs that are not shipped, chosen to be unlike tanks. None has any tuning."""

from lodempc_ros import Config


def rig(states, inputs, reference, sample_time, duration, **more):
    """States are (rate, min, max, initial) and inputs (min, max, initial), by name."""
    values = {"controller.sample_time": sample_time, "plant.duration": duration}
    for name, entry in states.items():
        values |= {
            f"system.states.{name}.{k}": v for k, v in zip(("rate", "min", "max", "initial"), entry, strict=True)
        }
    for name, entry in inputs.items():
        values |= {f"system.inputs.{name}.{k}": v for k, v in zip(("min", "max", "initial"), entry, strict=True)}
    values |= {f"reference.{name}": value for name, value in reference.items()}
    return Config(values | {key.replace("__", "."): value for key, value in more.items()}, "rig.yaml")


REACTION = "7.2e10/60*exp(-8750/T)*C"
ZOO = {
    "braking_mass": rig(
        {"p": ("v", 0, 1, 0.05), "v": ("a", -2, 2, 0)},
        {"a": (-1, 1, 0)},
        {"p": 0.99},
        0.02,
        12,
        system__states__v__weight=0,
    ),
    "exothermic_reactor": rig(
        {
            "C": (f"(1 - C)/60 - {REACTION}", 0, 1, 0.877),
            "T": (f"(350 - T)/60 + 209.2*{REACTION} + 2.092*(Tc - T)/60", 300, 370, 324.5),
        },
        {"Tc": (250, 350, 300)},
        {"T": 350},
        3,
        900,
    ),
    "stiff_motor": rig(
        {"i": ("(V - 2*i - 0.05*w)/1e-6", -5, 5, 0), "w": ("(0.05*i - 1e-4*w)/2e-3", -400, 400, 0)},
        {"V": (-24, 24, 0)},
        {"w": 300},
        0.02,
        25,
    ),
    "magnetic_levitation": rig(
        {
            "z": ("v", 0.005, 0.02, 0.013),
            "v": ("9.81 - 1e-3*(I/z)^2", -0.5, 0.5, 0),
            "I": ("(V - 10*I)/0.05", 0, 3, 1.29),
        },
        {"V": (0, 30, 12.9)},
        {"z": 0.009},
        0.001,
        1,
    ),
    "inverse_response": rig(
        {"y": ("-y + 4*q - 3*u", -2, 2, 0), "q": ("(u - q)/5", -2, 2, 0)},
        {"u": (-2, 2, 0)},
        {"y": 1},
        0.1,
        120,
        system__states__q__weight=0,
    ),
    "ringing_spring": rig(
        {"x": ("v", -1, 1, 0), "v": ("100*(u - x) - 0.05*v", -8, 8, 0)}, {"u": (-1, 1, 0)}, {"x": 0.8}, 0.01, 5
    ),
    "ball_and_beam": rig(
        {
            "r": ("v", -0.5, 0.5, -0.4),
            "v": ("5/7*(r*w^2 - 9.81*sin(a))", -1, 1, 0),
            "a": ("w", -0.2, 0.2, 0),
            "w": ("torque", -2, 2, 0),
        },
        {"torque": (-10, 10, 0)},
        {"r": 0.4},
        0.02,
        10,
    ),
    "square_law_pump_in_a_cone": rig(
        {"h": ("(2e-4*n^2 - 1e-4*sqrt(h))/(0.002 + 0.05*h^2)", 0, 1, 0)}, {"n": (0, 1, 0)}, {"h": 0.7}, 1, 400
    ),
    "van_der_pol": rig(
        {"x": ("v", -3, 3, 2), "v": ("(1 - x^2)*v - x + u", -4, 4, 1)}, {"u": (-2, 2, 0)}, {"x": 0.5}, 0.05, 25
    ),
    "slow_furnace_sampled_fast": rig(
        {"T": ("(W - T)/3000", 0, 1200, 20), "W": ("(20*P - 1e-9*(W + 273)^4 + (T - W))/2000", 0, 1000, 20)},
        {"P": (0, 300, 0)},
        {"T": 800},
        5,
        25000,
    ),
    "uncontrollable_ambient": rig(
        {"x": ("-0.1*x + u + e", -5, 5, 0), "e": ("-0.05*e", -1, 1, 0.5)}, {"u": (-1, 1, 0)}, {"x": 2}, 0.5, 200
    ),
    "one_sample_plant": rig({"x": ("50*(u - x)", 0, 1, 0)}, {"u": (0, 1, 0)}, {"x": 0.6}, 1, 20),
    "valve_as_input": rig({"h": ("(1e-3 - 2e-3*o*sqrt(h))/0.5", 0, 2, 0.3)}, {"o": (0, 1, 0.9)}, {"h": 1.5}, 2, 2000),
}
