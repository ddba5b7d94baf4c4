"""Which blocks and keys of parameter files a node takes."""

import re
import textwrap

import pytest
import yaml
from helpers import ROOT, two_tank
from hypothesis import given, settings
from hypothesis import strategies as st

from lodempc_ros import ConfigError, load_config
from lodempc_ros.config._errors import InputError
from lodempc_ros.launching._session import load_rigs, plan_session, whole_namespace
from lodempc_ros.nodes.process._arguments import parse_arguments

RIG = (ROOT / "config/two_tank.yaml").read_text()
KEYS = ("controller.horizon", "controller.adaptation", "system.inputs.u.max_rate")


def block(name, content):
    return f"{name}:\n  ros__parameters: {{{content}}}\n"


@pytest.fixture
def read(tmp_path):
    """What a node makes of some texts as files, and of further words."""

    def arguments(*texts, words=(), role="controller", namespace="/"):
        flags = ["--ros-args", "-r", f"__ns:={namespace}"]
        for number, text in enumerate(texts):
            (tmp_path / f"{number}.yaml").write_text(text)
            flags += ["--params-file", str(tmp_path / f"{number}.yaml")]
        return parse_arguments(f"lodempc_{role}", [*flags, *words])

    return arguments


@pytest.fixture(scope="module")
def context():
    rclpy = pytest.importorskip("rclpy")
    from rclpy.signals import SignalHandlerOptions

    context = rclpy.Context()
    rclpy.init(args=[], context=context, domain_id=19, signal_handler_options=SignalHandlerOptions.NO)
    anchor = rclpy.create_node("anchor", context=context)  # so that the nodes after it share its participant
    yield context
    anchor.destroy_node()
    context.shutdown()


@st.composite
def sources(draw):
    """A file as a list of (nested names, keys), or the key of a -p flag."""
    if draw(st.integers(0, 4)) == 0:
        return draw(st.sampled_from(KEYS))
    blocks = []
    for _ in range(draw(st.integers(1, 4))):
        parts = draw(st.lists(st.sampled_from(["a", "a", "b", "*", "**"]), max_size=2))
        parts.append(draw(st.sampled_from(["lodempc_controller", "lodempc_plant", "tank", "*", "**"])))
        names = [draw(st.sampled_from(["", "/"])) + parts[0]]
        for part in parts[1:]:
            names[-1:] = [names[-1], part] if draw(st.booleans()) else [f"{names[-1]}/{part}"]
        blocks.append((names, draw(st.sets(st.sampled_from(KEYS), min_size=1))))
    return blocks


@settings(max_examples=100)
@given(st.lists(sources(), max_size=3), st.sampled_from(["/", "/a", "/a/b", "/b"]), st.sampled_from(["", "tank"]))
def test_a_node_takes_from_files_and_flags_what_rclpy_does(context, tmp_path_factory, sources, namespace, name):
    import rclpy

    folder, numbers = tmp_path_factory.mktemp("blocks"), iter(range(2, 1000))
    (folder / "rig.yaml").write_text(two_tank(dict.fromkeys(KEYS, 1.0)).to_yaml())
    words = ["--ros-args", "-r", f"__ns:={namespace}", *(["-r", f"__node:={name}"] if name else [])]
    words += ["--params-file", str(folder / "rig.yaml")]
    for index, source in enumerate(sources):
        if isinstance(source, str):
            words += ["-p", f"{source}:={next(numbers)}.0"]
            continue
        text = ""
        for names, keys in source:
            tree = {"ros__parameters": {key: float(next(numbers)) for key in sorted(keys)}}
            for part in reversed(names):
                tree = {part: tree}
            text += yaml.safe_dump(tree)
        (folder / f"{index}.yaml").write_text(text)
        words += ["--params-file", str(folder / f"{index}.yaml")]
    node = rclpy.create_node(
        "lodempc_controller", context=context, cli_args=words, start_parameter_services=False, enable_rosout=False
    )
    expected = {key: node.declare_parameter(key, 0.0).value for key in KEYS}
    node.destroy_node()
    config = parse_arguments("lodempc_controller", words).config
    assert {key: config[key] for key in KEYS} == expected


def test_another_rigs_blocks_fill_no_gap(read):
    other = block("/rig2/**", "system.inputs.u.max: 4e-4") + block("/rig2/lodempc_bridge", "bridge.host: plc2")
    for texts in ([RIG, other], [RIG + other]):
        ours, theirs = (read(*texts, role="bridge", namespace=namespace) for namespace in ("/rig1", "/rig2"))
        assert (ours.config.values, ours.warnings) == (two_tank().values, [])
        assert (theirs.config.inputs[0].max, theirs.config["bridge.host"]) == (4e-4, "plc2")


@pytest.mark.parametrize("name", ["/rig2/lodempc_controller", "lodempc_plant", "/rig2/**"])
def test_a_lone_rig_for_another_namespace_runs_with_a_warning(name, read, tmp_path):
    arguments = read(RIG.replace("/**", name), namespace="/rig1")
    assert arguments.config.values == load_config(tmp_path / "0.yaml").values == two_tank().values
    assert f"'{name}' is not for /rig1/lodempc_controller" in arguments.warnings[0]


def test_two_whole_rigs_need_a_namespace(read, tmp_path):
    text = RIG.replace("/**", "/a/**") + RIG.replace("/**", "/b/**").replace("0.293578", "0.1")
    assert read(text, namespace="/b").config.reference == {"x2": 0.1}
    with pytest.raises(ConfigError, match="has rigs for /a, /b, but none for /c"):
        read(text, namespace="/c")
    with pytest.raises(ConfigError, match="has rigs for /a, /b"):
        load_config(tmp_path / "0.yaml")


@pytest.mark.parametrize("prefix", ["", "/rig/"])
def test_a_rig_spread_over_its_nodes_blocks_is_whole_for_each(prefix, read, tmp_path):
    text = RIG.replace("    reference: {x2: 0.293578}\n", "") + block(f"{prefix}lodempc_plant", "plant.seed: 3")
    text += block(f"{prefix}lodempc_controller", "reference.x2: 0.293578")
    expected = two_tank({"plant.seed": 3}).values
    for role in ("controller", "plant", "bridge"):
        assert read(text, role=role, namespace="/rig").config.values == expected
    assert load_config(tmp_path / "0.yaml").values == expected


def test_a_run_gives_each_node_its_own_block_in_the_namespace(tmp_path):
    text = RIG + block("/a/b/lodempc_plant", "system.constants.A: 0.02") + block("/a/*/**", "reference.x2: 0.1")
    (tmp_path / "rig.yaml").write_text(text)
    assert [whole_namespace(*pair) for pair in (("b", "/a"), ("", "/a"), ("/b", "/a"), ("", "/"))] == [
        *("/a/b", "/a", "/b", "/")
    ]
    rigs, _ = load_rigs(str(tmp_path / "rig.yaml"), "/a/b", {})
    session = plan_session(rigs["lodempc_controller"], tmp_path, "sim", "5", "", "/a/b", others=rigs)
    configs = [load_config(session.files[role]) for role in ("controller", "plant")]
    assert [(c.constants["A"], c.reference["x2"], c["run.speed"]) for c in configs] == [(0.015, 0.1, 5), (0.02, 0.1, 5)]


def test_other_nodes_blocks_and_keys_are_left_alone(read):
    text = block("/**", "robot_name: bench, reference_frame: map, controllers: [a], reference.x2: 0.25")
    text += block("lodempc_controller", "reference.x2: 0.2, qos_overrides./plan.publisher.depth: 1")
    text += block("robot_state_publisher", "controller.rate: 20.0") + block("lodempc_controller_2", "reference.x2: 0.1")
    words = ["-p", "frames:=[a", "-p", "camera:run.speed:=2", "-p", "use_sim_time:=True"]
    arguments = read(RIG, text, words=words)
    assert arguments.config.values == two_tank({"reference.x2": 0.2, "use_sim_time": True}).values
    assert [warning.partition(": ")[2] for warning in arguments.warnings] == [
        "the block for 'lodempc_controller_2' is left to that node. This one is 'lodempc_controller'."
    ]


@pytest.mark.parametrize(
    ("text", "flag", "message"),
    [
        (block("/**", "controller.horizn: 5"), "", r"1\.yaml: controller.horizn: .*'controller.horizon'"),
        (block("/**", "refrence.x2: 0.1"), "", "Did you mean 'reference.x2'"),
        (block("lodempc_controller", "robot_name: bench"), "", "robot_name: unknown key"),
        (block("/rig2/lodempc_controler", "reference.x2: 0.1"), "", r"1\.yaml: .*Did you mean 'lodempc_controller'"),
        (block("lodempc-bridge", "bridge.port: 1"), "", "Did you mean 'lodempc_bridge'"),
        (RIG + "reference: {x2: 0.1}\n", "", "'reference' must hold 'ros__parameters'"),
        (RIG + "speed: 1\n", "", "'speed' is not below a node's name"),
        (RIG, "lodempc_contoller:reference.x2:=0.1", "Did you mean 'lodempc_controller'"),
        (RIG, "controler.horizon:=5", "the -p flags: .*Did you mean 'controller.horizon'"),
        (RIG, "use_simtime:=true", "Did you mean 'use_sim_time'"),
    ],
    ids=range(10),
)
def test_a_slip_in_our_own_names_is_an_error(text, flag, message, read):
    with pytest.raises(InputError, match=message):
        read(RIG, text, words=["-p", flag] if flag else [])


def test_what_is_dropped_but_looks_meant_for_us_gets_a_warning(read):
    assert "Did you mean 'controller.horizon'" in read(RIG, words=["-p", "horizon:=50"]).warnings[0]
    text = RIG + block("lodempc_controller", "reference.x2: 0.2")
    assert "-p lodempc_controller:reference.x2:=" in read(text, words=["-p", "reference.x2:=0.1"]).warnings[0]
    assert read(text, words=["-p", "lodempc_controller:reference.x2:=0.1"]).config.reference == {"x2": 0.1}


def test_a_later_file_can_reference_another_signal(read):
    assert read(RIG, block("lodempc_controller", "reference.x1: 0.3")).config.reference == {"x1": 0.3}


def test_a_rig_needs_no_ros_header(read, tmp_path):
    bare = textwrap.dedent(RIG.partition("ros__parameters:\n")[2])
    assert read(bare, namespace="/a").config.values == load_config(tmp_path / "0.yaml").values == two_tank().values
    with pytest.raises(ConfigError, match="horizon: unknown key"):
        read(bare + "horizon: 50\n")


def test_the_manuals_blocks_keep_two_rigs_apart(read):
    text = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs/ros-systems.md").read_text(), re.DOTALL)[0]
    configs = [read(RIG, text, role="bridge", namespace=namespace).config for namespace in ("/rig1", "/rig2")]
    assert [(c["bridge.host"], c.reference["x2"]) for c in configs] == [("192.0.2.1", 0.293578), ("192.0.2.2", 0.1)]
