import codecs
import pickle

import pytest
from helpers import ROOT, two_tank
from hypothesis import given
from hypothesis import strategies as st

from lodempc_ros import ConfigError, load_config
from lodempc_ros.config._file import shipped_files

TEXT = (ROOT / "config/two_tank.yaml").read_text()


def load(tmp_path, content):
    path = tmp_path / "rig.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_config(path)


@pytest.mark.parametrize("name", shipped_files())
def test_a_written_file_reads_back_the_same(name, tmp_path):
    config = load_config(name)
    assert load(tmp_path, config.to_yaml()).values == config.values
    assert pickle.loads(pickle.dumps(config)).values == config.values


@pytest.mark.parametrize("name", shipped_files())
def test_ros_itself_reads_shipped_and_written_files_as_we_do(name, ros, tmp_path):
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    config, written = load_config(name), tmp_path / "written.yaml"
    written.write_text(config.to_yaml())
    for path in (config.source, written):
        context, arguments = rclpy.Context(), ["--ros-args", "--params-file", str(path)]
        rclpy.init(args=arguments, context=context, domain_id=ros.id, signal_handler_options=SignalHandlerOptions.NO)
        node = rclpy.create_node("reader", context=context, automatically_declare_parameters_from_overrides=True)
        values = {key: node.get_parameter(key).value for key in config.values}
        node.destroy_node()
        context.shutdown()
        assert values == config.values


@pytest.mark.parametrize(("text", "value"), [("1", 1.0), ("1.0", 1.0), ("2e-4", 2e-4), ("2.0e-4", 2e-4), ("'3'", 3.0)])
def test_every_spelling_of_a_number_is_one(text, value, tmp_path):
    assert load(tmp_path, TEXT.replace("max: 2.0e-4", f"max: {text}")).inputs[0].max == value
    assert two_tank({"system.inputs.u.max": text.strip("'")}).inputs[0].max == value


@given(st.floats(allow_nan=False, allow_infinity=False), st.text(st.characters(exclude_categories=["Cs"]), max_size=20))
def test_any_number_and_text_survive_being_written(tmp_path_factory, number, text):
    config = two_tank({"system.constants.k": number, "system.states.x1.unit": text})
    assert load(tmp_path_factory.mktemp("rig"), config.to_yaml()).values == config.values


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-le"),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.encode("utf-32"),
        TEXT.replace("/**", "lodempc_controller").encode(),
    ],
    ids=range(7),
)
def test_files_as_editors_save_them_read_the_same(content, tmp_path):
    assert load(tmp_path, content).values == load_config("two_tank").values


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT.replace("unit: m\n", "unit: °C\n").encode("latin-1"), r"line 13: byte 0xB0 .* UTF-8"),
        (TEXT.replace("/**", "controller"), "no node answers to the top-level name 'controller'"),
        (TEXT.replace("ros__parameters", "ros_parameters"), "'ros_parameters'"),
        (TEXT.replace("sample_time", "sampletime"), "Did you mean 'controller.sample_time'"),
        (TEXT.replace("          min: 0.0\n", "          min: 0.0\n          min: 0.1\n", 1), "x1.min is given twice"),
        (TEXT.replace("max: 0.6", "max: .nan", 1), "x1.max: must be a finite number"),
        (TEXT.replace("max: 0.6", "max: 0,6", 1), "not a comma"),
        (TEXT.replace("max: 0.6", "max:", 1), "x1.max has no value"),
        (TEXT.replace("      sample_time", "\tsample_time"), "tab"),
        (TEXT.replace("          initial: 0.260958\n", ""), "x1.initial: is missing"),
        (TEXT + "    a: &a [1, 1]\n    b: [*a, *a]\n", "aliases"),
        (TEXT + "    a: [{b: 1}]\n", "lists of maps"),
        (TEXT + "    a: " + "[" * 50_000, "nest"),
        (TEXT + "#" * 300_000, "larger than 256 KiB"),
        ("", "holds no parameters"),
        (b"\x01\x02\x03", "text file"),
    ],
    ids=range(16),
)
def test_a_bad_file_is_refused_with_its_cause(content, message, tmp_path):
    with pytest.raises(ConfigError, match=rf"rig\.yaml: .*{message}"):
        load(tmp_path, content)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("system.states.x1.min", 0.7, "must be below max"),
        ("system.states.x1.rate", "u - c21*x1", "unknown symbol 'c21'"),
        ("system.states.x1.measured", "maybe", "true or false"),
        ("system.states.x1.topic", "tank 1", "no ROS topic name"),
        ("system.states.x2.topic", "tank1/level", "topic of x1 too"),
        ("system.inputs.u.safe", 1, "outside the limits"),
        ("system.inputs.u.delay", 1e9, "samples"),
        ("system.constants.x1", 1, None),
        ("reference.x3", 0.1, "no signal 'x3'"),
        ("reference.x2", 0.7, "outside the limits"),
        ("controller.sample_time", 0, "at least"),
        ("controller.horizon", 0.5, "at least one sample"),
        ("controller.method", "bouned", "Did you mean 'bounded'"),
        ("controller.paper.band", 0.1, "no effect"),
        ("plant.constants.c2r", 1, "Did you mean 'c2R'"),
        ("bridge.command_timeout", 1, "longer than a sample"),
        ("format_version", 2, "Upgrade"),
    ],
)
def test_a_bad_value_is_refused_by_its_key(key, value, message):
    with pytest.raises(ConfigError, match=f"{key}: .*{message}" if message else key):
        two_tank({key: value})


def test_too_many_signals_are_refused():
    fields = {"rate": "0", "min": 0, "max": 1, "initial": 0}
    with pytest.raises(ConfigError, match="1 to 100"):
        two_tank({f"system.states.s{i}.{key}": value for i in range(99) for key, value in fields.items()})


def test_a_missing_file_names_the_nearest_shipped_one():
    with pytest.raises(ConfigError, match="Did you mean 'two_tank'"):
        load_config("twotank")


def test_a_whole_reference_replaces_the_files_and_a_part_changes_it():
    assert two_tank({"reference.u": 5e-5}).reference == {"u": 5e-5}
    assert load_config("tclab", {"reference.T2": 35}).reference == {"T1": 50, "T2": 35}


def test_safe_defaults_to_the_value_nearest_zero():
    assert two_tank({"system.inputs.u.safe": None, "system.inputs.u.min": 1e-5}).inputs[0].safe == 1e-5
