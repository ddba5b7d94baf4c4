"""The families of rigs. Tune on `tuning`; `held_out` only measures how well that carries over."""

from typing import Any

import numpy as np

from ..rig import Draw
from .case import Case

HOUR, DAY = 3600.0, 86400.0


def state(rate: str, low: float, high: float, initial: float, **more: Any) -> dict[str, Any]:
    return {"rate": rate, "min": low, "max": high, "initial": initial} | more


def drive(high: float, initial: float, **more: Any) -> dict[str, Any]:
    return {"min": 0.0, "max": high, "initial": initial} | more


def stages(values: list[float], samples: int) -> np.ndarray:
    """Each value for that many samples, and the last for twice as many."""
    return np.repeat([*values, values[-1]], samples).astype(float)


def daily(hours: list[float], values: list[float], sample_time: float) -> np.ndarray:
    """Each value from its hour on, for four days."""
    hour = np.arange(round(4 * DAY / sample_time)) * sample_time / HOUR % 24
    return np.array(values)[np.searchsorted(hours, hour, "right") - 1]


def tariff(draw: Draw, sample_time: float) -> np.ndarray:
    night = draw(0.05, 20)
    hours = [round(draw(5, 8)), round(draw(15, 18)), round(draw(20, 22))]
    return daily(hours, [night * draw(1.3, 3), night * draw(3, 6), night], sample_time)


def spot_price(draw: Draw, sample_time: float) -> np.ndarray:
    """Another price in each hour, with peaks in the morning and the evening."""
    size, swing, hours = draw(0.1, 100), draw(0.2, 0.5), np.arange(96)
    prices = size * (1 - swing * np.cos(hours * np.pi / 6 - 1)) * [draw(0.8, 1.25) for _ in hours]
    return np.repeat(prices, round(HOUR / sample_time))


# Costs


def floor_heating(draw: Draw) -> Case:
    """A linear cost, and a store that has no sensor."""
    h, walls, contact = 900.0, draw(0.12, 0.25), draw(0.8, 2)
    return Case(
        "cost",
        h,
        {"cop": 3.0, "floor_mass": draw(1e4, 5e4), "room_mass": draw(2e3, 8e3), "contact": contact, "walls": walls},
        {
            "floor": state(
                "(cop*power - contact*(floor - room))/floor_mass", 10, 40, 21 + 21 * walls / contact, measured=False
            ),
            "room": state("(contact*(floor - room) - walls*(room - outside))/room_mass", 10, 30, 21),
        },
        {"power": drive(draw(3, 5), 7 * walls)},
        {"price": tariff(draw, h), "outside": daily([9, 19], [draw(3, 8), 0], h)},
        {"room": {"min": 20, "max": 23}},
        192,
        "price*power",
    )


def water_tower(draw: Draw) -> Case:
    """An integrator, a cubic cost, and a price for each hour."""
    h, usage = 600.0, draw(0.25, 0.4)
    return Case(
        "cost",
        h,
        {"area": draw(2e3, 1e4), "delivery": 1.0},
        {"level": state("(delivery*pump - demand)/area", 0, 6, 3)},
        {"pump": drive(1, usage)},
        {"price": spot_price(draw, h), "demand": usage * daily([6, 9, 17, 22], [1.6, 1, 1.5, 0.4], h)},
        {"level": {"min": 1.5, "max": 5}},
        288,
        f"price*(pump + {draw(0.2, 2)}*pump^3)",
    )


def home_battery(draw: Draw) -> Case:
    """A cost with a corner, since what is sold earns less, and losses that are curved."""
    h, most, price = 900.0, draw(2, 5), tariff(draw, 900.0)
    return Case(
        "cost",
        h,
        {"capacity": HOUR * draw(4, 12), "loss": draw(0.01, 0.04)},
        {"charge": state("(power - loss*power^2)/capacity", 0, 1, 0.5)},
        {"power": drive(most, 0.0) | {"min": -most}},
        {"price": price, "house": daily([6, 10, 15, 22], [1.5, -draw(0.3, 1), draw(1.5, 3), 0.8], h)},
        {"charge": {"min": 0.1, "max": 0.9}},
        192,
        "price*(0.2*(house + power) + 0.8*max(house + power, 0))",
    )


def two_boilers(draw: Draw) -> Case:
    """A reference with a spare input, which is the cheaper one at times."""
    mass, lag = draw(300, 3000), draw(0.01, 0.05)
    h = round(mass * draw(0.004, 0.015), 1)
    return Case(
        "cost",
        h,
        {"mass": mass, "lag": max(mass * lag, h), "loss": 1.0},
        {
            "flame": state("(gas - flame)/lag", -10, 110, 25, measured=False),
            "water": state("(flame + electric - loss*(water - 20))/mass", 20, 100, 70),
        },
        {"gas": drive(100, 25), "electric": drive(draw(30, 80), 25)},
        {"price": stages([draw(1.1, 2), draw(0.4, 0.9), draw(1.1, 3), draw(0.7, 0.95)], 100)},
        {"water": 70},
        400,
        "gas + price*electric",
    )


def two_compressors(draw: Draw) -> Case:
    """A linear cost whose least lies inside the ranges, because each delivery is concave."""
    volume = draw(20, 200)
    return Case(
        "cost",
        round(volume * draw(0.02, 0.08), 1),
        {"volume": volume, "a": draw(0.2, 0.35), "b": draw(0.15, 0.35), "size": draw(0.9, 1.2)},
        {"pressure": state("(first - a*first^2 + size*(second - b*second^2) - usage)/volume", 4, 9, 7)},
        {"first": drive(1, 0.1), "second": drive(1, 0.55)},
        {"usage": stages([0.6, draw(0.8, 1), draw(0.25, 0.5)], 120)},
        {"pressure": 7},
        360,
        "first + second",
    )


def hot_water(draw: Draw) -> Case:
    """It heats in an hour and cools in days, and is sampled quickly."""
    h = 120.0
    return Case(
        "cost",
        h,
        {"mass": draw(600, 1500), "loss": draw(0.001, 0.004)},
        {"tank": state("(power - loss*(tank - 20) - tap*(tank - 10)/45)/mass", 10, 95, 55)},
        {"power": drive(draw(3, 9), 0.0)},
        {"price": tariff(draw, h), "tap": daily([7, 8, 19, 21], [draw(1, 2.5), 0.1, draw(1, 2), 0], h)},
        {"tank": {"min": 50, "max": 80}},
        900,
        "price*power",
    )


def heat_pump(draw: Draw) -> Case:
    """All three: a tariff, a supply that is cut back at noon, and a compressor that cycles."""
    h, walls = 600.0, draw(0.1, 0.2)
    times = {"min_running": draw(0.8, 1.5), "min_on_time": 1200, "min_off_time": 1800}
    return Case(
        "cost",
        h,
        {"cop": 3.0, "floor_mass": draw(1e4, 4e4), "room_mass": draw(3e3, 8e3), "contact": 1.2, "walls": walls},
        {
            "floor": state("(cop*power - contact*(floor - room))/floor_mass", 10, 35, 23),
            "room": state("(contact*(floor - room) - walls*(room - 5))/room_mass", 10, 30, 21),
        },
        {"power": drive(4, 0.0, at_most="supply", **times)},
        {"price": tariff(draw, h), "supply": daily([3, 11, 14], [draw(2, 3), 0.5, 4], h)},
        {"room": {"min": 20, "max": 23}},
        288,
        "price*power",
    )


def cold_store(draw: Draw) -> Case:
    """The colder it is, the more each unit of cold costs. The chiller has a dead time."""
    h, leak = 600.0, draw(0.2, 0.5)
    return Case(
        "cost",
        h,
        {"goods_mass": draw(5e4, 2e5), "air_mass": draw(5e3, 1e4), "contact": draw(4, 8), "leak": leak},
        {
            "air": state("(leak*(20 - air) + contact*(goods - air) - cooling)/air_mass", -40, -5, -21),
            "goods": state("contact*(air - goods)/goods_mass", -30, -10, -21),
        },
        {"cooling": drive(100 * leak, 41 * leak, delay=2 * h)},
        {"price": spot_price(draw, h)},
        {"goods": {"min": -24, "max": -19}},
        288,
        "price*cooling*(35 - air)/(273 + air)",
    )


def aeration(draw: Draw) -> Case:
    """No store to speak of: the least air that keeps the oxygen above its edge, from two unequal blowers."""
    transfer = draw(1e-3, 5e-3)
    return Case(
        "cost",
        round(draw(0.02, 0.06) / transfer),
        {"transfer": transfer, "uptake": transfer * 5},
        {"oxygen": state("transfer*(old + new)*(9 - oxygen) - uptake*sewage", 0, 9, 3)},
        {"old": drive(1, 0.7), "new": drive(1, 0.1)},
        {"sewage": stages([1, draw(1.2, 1.6), draw(0.4, 0.8)], 130)},
        {"oxygen": {"min": 2}},
        390,
        f"{draw(1.05, 1.4)}*old + old^2 + new + {draw(0.5, 2)}*new^3",
    )


def product_silo(draw: Draw) -> Case:
    """A mill with a lag fills a silo, and pays a surcharge on what it takes above a threshold."""
    h, sales = 900.0, draw(0.35, 0.5)
    return Case(
        "cost",
        h,
        {"size": HOUR * draw(5, 15), "lag": draw(900, 2500)},
        {"flow": state("(mill - flow)/lag", -0.2, 1.2, sales), "stock": state("(flow - sales)/size", 0, 1, 0.5)},
        {"mill": drive(1, sales)},
        {"price": tariff(draw, h), "sales": sales * daily([7, 18], [1.4, 0.6], h)},
        {"stock": {"min": 0.2, "max": 0.9}},
        192,
        f"price*(mill + {draw(0.5, 2)}*max(mill - 0.7, 0))",
    )


# Limits that move


def shared_supply(draw: Draw) -> Case:
    tau = draw(50, 500)
    return Case(
        "limit",
        round(tau * draw(0.01, 0.04), 1),
        {"gain": 100.0, "tau": tau, "other_tau": tau * draw(0.5, 2)},
        {
            "left": state("(gain*a + 20 - left)/tau", 0, 250, 100),
            "right": state("(gain*b + 20 - right)/other_tau", 0, 250, 80),
        },
        {"a": drive(2, 0.8, at_most="supply - b"), "b": drive(2, 0.6)},
        {"supply": stages([2.6, 2.6, draw(0.8, 1.7), 2.6, 2.6], 60)},
        {"left": 140, "right": 100},
        300,
    )


def cell_charge(draw: Draw) -> Case:
    """The current must fall as the cell fills, and when it is cold."""
    capacity = draw(2e3, 2e4)
    return Case(
        "limit",
        round(capacity * draw(0.002, 0.004)),
        {"capacity": capacity, "usage": draw(0.1, 0.25)},
        {"charge": state("(current - usage)/capacity", 0, 1, 0.2)},
        {"current": drive(3, 0.0, at_most="warmth*4*(1 - charge^2)")},
        {"warmth": stages([1, draw(0.3, 0.6), 1, 1, 1, 1], 50)},
        {"charge": 0.85},
        300,
    )


def quiet_hours(draw: Draw) -> Case:
    """A limit on an inner state falls at a known time, so the state must be down by then."""
    tau = draw(100, 2000)
    return Case(
        "limit",
        round(tau * draw(0.015, 0.04), 1),
        {"tau": tau, "wall_tau": tau * draw(0.15, 0.4), "gain": 150.0},
        {
            "wall": state("(gain*heater + 20 - wall)/wall_tau", 0, 200, 90, at_most="ceiling"),
            "batch": state("(wall - batch)/tau", 0, 150, 90),
        },
        {"heater": drive(1, 0.47)},
        {"ceiling": stages([130, 130, draw(65, 90), 130, 130], 60)},
        {"batch": 100},
        300,
    )


def cavitation(draw: Draw) -> Case:
    """A pump may draw only with the root of the level above it."""
    area = draw(20, 200)
    return Case(
        "limit",
        round(area * draw(0.02, 0.05), 1),
        {"area": area, "other_area": area * draw(0.7, 1.5), "outlet": 0.4},
        {
            "sump": state("(inflow - pump - 0.3*sump)/area", 0, 4, 1),
            "tank": state("(pump - outlet*sqrt(tank))/other_area", 0, 3, 1),
        },
        {"pump": drive(1.5, 0.4, at_most="0.7*sqrt(sump)")},
        {"inflow": stages([0.9, 0.9, draw(0.25, 0.45), 0.9, 0.9], 70)},
        {"tank": 1.5},
        350,
    )


def dew_point(draw: Draw) -> Case:
    """A chilled ceiling must stay above the dew point."""
    tau = draw(1e3, 5e3)
    return Case(
        "limit",
        round(tau * draw(0.015, 0.04)),
        {"tau": tau, "panel_tau": tau * draw(0.1, 0.3), "gains": 7.0},
        {
            "panel": state("(room - panel - 15*valve)/panel_tau", 5, 30, 18, at_least="dew + 1"),
            "room": state("(panel - room + gains + 0.2*(26 - room))/tau", 15, 35, 25),
        },
        {"valve": drive(1, 0.45)},
        {"dew": stages([11, 11, draw(16, 18), 11, 11], 60)},
        {"room": 23},
        300,
    )


# Inputs that cycle


def _cycling(draw: Draw, high: float, sample_time: float) -> dict[str, Any]:
    times = {key: sample_time * round(draw(5, 30)) for key in ("min_on_time", "min_off_time")}
    return drive(high, 0.0, min_running=round(high * draw(0.25, 0.4), 3), **times)


def boiler(draw: Draw) -> Case:
    mass = draw(500, 5000)
    h = round(mass * draw(0.003, 0.008))
    return Case(
        "cycle",
        h,
        {"mass": mass, "efficiency": 1.0},
        {"water": state("(efficiency*burner - demand*(water - 20)/40)/mass", 20, 90, 60)},
        {"burner": _cycling(draw, 100, h)},
        {"demand": stages([draw(5, 12), draw(15, 24), draw(50, 70)], 200)},
        {"water": 60},
        600,
    )


def kiln_burner(draw: Draw) -> Case:
    """The burner's heat arrives through a wall that has no sensor, after a dead time."""
    tau = draw(500, 5000)
    h = round(tau * draw(0.004, 0.01))
    return Case(
        "cycle",
        h,
        {"tau": tau, "lag": h * draw(3, 15), "gain": 800.0},
        {
            "wall": state("(burner - wall)/lag", -0.5, 1.5, 0.1, measured=False),
            "T": state("(gain*wall + 20 - draught*T)/tau", 0, 400, 150),
        },
        {"burner": _cycling(draw, 1, h) | {"delay": 2 * h}},
        {"draught": stages([draw(0.6, 1.1), draw(3, 4), draw(0.6, 1.1)], 200)},
        {"T": 150},
        600,
    )


def sump_pump(draw: Draw) -> Case:
    """An integrator that the input empties."""
    area = draw(50, 500)
    h = round(area * draw(0.02, 0.05), 1)
    return Case(
        "cycle",
        h,
        {"area": area, "delivery": 1.0},
        {"level": state("(inflow - delivery*pump)/area", 0, 3, 1.5)},
        {"pump": _cycling(draw, 1, h)},
        {"inflow": stages([draw(0.5, 0.7), draw(0.04, 0.1), draw(0.12, 0.22)], 200)},
        {"level": 1.5},
        600,
    )


def chiller_pair(draw: Draw) -> Case:
    """Two machines that cycle, of which one, both or neither can modulate."""
    mass = draw(1e3, 1e4)
    h = round(mass * draw(0.001, 0.003), 1)
    return Case(
        "cycle",
        h,
        {"mass": mass, "leak": 0.5},
        {"brine": state("(heat + leak*(10 - brine) - first - second)/mass", -5, 20, 6)},
        {"first": _cycling(draw, 50, h), "second": _cycling(draw, 50, h)},
        {"heat": stages([draw(3, 8), draw(20, 24), draw(55, 75)], 200)},
        {"brine": 6},
        600,
    )


_GROUPS = {
    "tuning": [
        *(floor_heating, water_tower, home_battery, two_boilers, two_compressors, hot_water, heat_pump),
        *(shared_supply, cell_charge, quiet_hours, boiler, kiln_burner),
    ],
    "held_out": [cold_store, aeration, product_silo, cavitation, dew_point, sump_pump, chiller_pair],
}
GROUPS = {group: [family.__name__ for family in members] for group, members in _GROUPS.items()}
FAMILIES = {family.__name__: family for members in _GROUPS.values() for family in members}
