"""Rigs that are only wired. Their truth is in `plant`, which nothing but the simulator and the emulator reads."""

from lodempc_ros import Config
from lodempc_ros.config._config import merge

PUMP = {"min": 0, "max": 100}


def wired(sensors, inputs, rates, **more):
    """A state that is in `rates` but not in `sensors` is hidden."""
    hidden = {name: {"min": -1e3, "max": 1e3, "measured": False} for name in rates if name not in sensors}
    values = {"system": {"states": sensors | hidden, "inputs": inputs}, "plant.rates": rates}
    return Config(merge({}, values | {"controller": {"sample_time": 1, "method": "excitation"}} | more), "wired.yaml")


def random_rig(kind, random):
    """With `y` from 0 to 1, and `u`. Full input takes most of them well beyond that."""
    gain, tau, lag = random.uniform(0.6, 3), random.uniform(8, 60), random.uniform(3, 20)
    noise, delay = random.choice([0, 0.001, 0.004]), round(random.uniform(0, 0.5) * tau)
    start, u, band = 0.1, PUMP, random.uniform(10, 40)
    rates = {"y": f"(0.1 + {gain}*u/100 - y)/{tau}"}
    if kind == "dead time":
        delay = round(random.uniform(10, 40))
        rates = {"y": f"(0.1 + {gain}*u/100 - y)/{delay / random.uniform(0.5, 3)}"}
    elif kind == "two lags":
        rates = {"y": f"(0.1 + x - y)/{tau}", "x": f"({gain}*u/100 - x)/{lag}"}
    elif kind == "cooler":
        start, rates = 0.9, {"y": f"(0.9 - {gain}*u/100 - y)/{tau}"}
    elif kind in ("dead band", "draining"):
        start, delay = 0.0 if kind == "dead band" else 0.9, delay // 4
        rates = {"y": f"({gain}*max(u - {band}, 0)/{100 - band} - sqrt(y))/{tau}"}
    elif kind == "carriage":
        start, u, rates = 0.5, {"min": -100, "max": 100}, {"y": f"u/100/{tau}"}
    elif kind == "no outlet":
        rates = {"y": f"u/100/{tau}"}
    elif kind == "relay":
        u, delay = PUMP | {"levels": [0, 100]}, delay // 4
    more = {"plant": {"initial.y": start, "noise.y": noise, "delay.u": delay, "seed": int(random.integers(1000))}}
    return wired({"y": {"min": 0, "max": 1}}, {"u": u}, rates, **more)


KINDS = ("lag", "dead time", "two lags", "cooler", "dead band", "draining", "carriage", "no outlet", "relay")
