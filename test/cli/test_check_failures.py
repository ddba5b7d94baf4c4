"""What `lodempc check` says of sensors that fail, and of a controller that leaves."""

import json
from pathlib import Path

from zoo import rig

WIRED = Path(__file__).parents[1] / "commissioning/wired.yaml"


def sets(*changes):
    return [word for change in changes for word in ("--set", change)]


def test_it_says_which_sensors_the_rig_can_do_without(cli, tmp_path):
    """The speed shows in the position, but the position in nothing else."""
    states = {"p": ("v", 0, 1, 0.5), "v": ("a - v", -2, 2, 0), "w": ("a - w", -2, 2, 0), "z": ("w - z", -2, 2, 0)}
    (tmp_path / "cart.yaml").write_text(rig(states, {"a": (-1, 1, 0)}, {"p": 0.6}, 0.1, 1).to_yaml())
    changes = [f"system.states.{name}.on_fault=estimate" for name in "pvz"]
    changes += [f"system.states.{key}" for key in ("v.estimate_for=60", "w.estimate_for=5", "z.trip_max=3")]
    code, out, err = cli("check", "cart.yaml", *sets(*changes))
    assert code == 0
    assert out.partition("If one sensor fails\n")[2].splitlines() == [
        "  p: control stops, since p does not settle by itself, and no other sensor shows it",
        "  v: control goes on without it, for up to 60 s",
        "  w: control stops, but could go on with `on_fault: estimate`",
        "  z: control stops, since a trip needs it",
    ]
    figures = json.loads(cli("check", "cart.yaml", "--json", *sets(*changes))[1])
    assert [each["on_fault"] for each in figures["sensors"].values()] == ["stop", "estimate", "stop", "stop"]
    warned = [warning.partition(":")[0].removeprefix("system.states.") for warning in figures["warnings"]]
    assert warned == ["p.on_fault", "w.estimate_for", "z.on_fault"]
    assert all(warning in err for warning in figures["warnings"])


def test_it_says_what_hold_release_and_shadow_do_and_warns_where_nothing_would_act(cli):
    _, out, err = cli("check", "two_tank")
    assert ("STOP" in out, "shadow" in out, err) == (False, False, "")
    _, out, err = cli("check", "two_tank", *sets("system.inputs.u.safe=hold", "controller.shadow=true"))
    assert ["u", "keeps", "its", "value", "goes", "to"] in [line.split()[:6] for line in out.splitlines()]
    assert ("starts in shadow" in out, err) == (True, "")
    _, out, err = cli("check", "two_tank", *sets("system.inputs.u.safe=release"))
    assert ("is only released" in out, "a trip only releases u" in err, "heartbeat" in err) == (True, True, False)

    # A file without a model yet.
    text = WIRED.read_text().replace("safe: 0.0", "safe: release, on_stop: 10").replace("heartbeat:", "# heartbeat:")
    Path("wired.yaml").write_text(text)
    _, out, err = cli("check", "wired.yaml")
    assert ("goes to 10" in out, "a trip only" in err, "cannot see a lost connection" in err) == (True, False, True)
    actions = json.loads(cli("check", "wired.yaml", "--json")[1])["fail_actions"]
    assert actions == {"pump": {"safe": "release", "on_stop": 10}}
