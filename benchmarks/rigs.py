"""The rigs that the benchmarks use."""

from lodempc_ros import Config

SHIPPED = ("two_tank", "three_tank", "quadruple_tank", "cascaded_tanks", "cart_pendulum", "tclab")


def chain(tanks: int, pumps: int) -> Config:
    """Tanks in a row, each with a drain and a pipe to the next. Evenly spread pumps hold their own tanks."""
    values: dict[str, object] = {"controller.sample_time": 2.0, "plant.duration": 400.0}
    values |= {f"system.constants.{k}": v for k, v in {"A": 0.015, "c": 5e-5, "drain": 5e-6, "g": 9.81}.items()}
    fed = {round(j * tanks / pumps): j for j in range(pumps)}
    for i in range(tanks):
        pipes = [f"c*sign(h{k} - h{i})*sqrt(2*g*abs(h{k} - h{i}))" for k in (i - 1, i + 1) if 0 <= k < tanks]
        inflows = " + ".join([*pipes, f"q{fed[i]}"] if i in fed else pipes)
        state = {
            "rate": f"({inflows} - drain*sqrt(2*g*h{i})) / A",
            "min": 0,
            "max": 0.6,
            "initial": 0.2 - 0.1 * i / tanks,
        }
        values |= {f"system.states.h{i}.{key}": value for key, value in state.items()}
    for i, j in fed.items():
        values |= {f"system.inputs.q{j}.{key}": value for key, value in {"min": 0, "max": 2e-4, "initial": 0}.items()}
        values[f"reference.h{i}"] = 0.45 - 0.1 * j / pumps
    return Config(values, f"chain of {tanks}")
