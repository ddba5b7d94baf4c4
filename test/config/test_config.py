import codecs
import math
import pickle

import pytest
from helpers import ROOT, two_tank
from hypothesis import given
from hypothesis import strategies as st
from zoo import rig

from lodempc_ros import ConfigError, load_config
from lodempc_ros.config.files._file import shipped_files
from lodempc_ros.model._model import Model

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
        assert {key: tuple(v) if isinstance(v, list) else v for key, v in values.items()} == config.values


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
    ids=range(15),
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
        ("reference.x2", 0.7, "0.7000 m is outside the limits of Tank 2"),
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


LOAD = {"system.loads.d": {"min": 0, "max": 9, "initial": 1}}
OUTPUT = {"system.outputs.y": {"value": "x1 + x2", "min": 0, "max": 2}}


def test_expressions_of_constants_give_numbers_and_are_written_back_as_text(tmp_path):
    more = {"system.constants": {"A": "π*ρ^2", "ρ": "wide/2", "wide": "1.4e−1"}, "system.states.x1.max": "5*wide"}
    config = load(tmp_path, two_tank(more, OUTPUT).to_yaml())
    assert config.constants["A"] == config["system.constants.A"] == pytest.approx(math.pi * 0.0049)
    assert config.outputs[0].initial == pytest.approx(0.260958 + 0.130479)
    assert config.replace({"system.constants.wide": 0.2}).states[0].max == 1


@pytest.mark.parametrize("name", ["delay", "min", "max", "outputs", "ramp", "file", "np", "m", "power", "levels"])
def test_the_words_of_the_language_stay_free_as_names(name, tmp_path):
    event = {"schedule.ramp.time": 1, f"schedule.ramp.reference.{name}": 0.2}
    state = rig({name: (f"max(u, 0) - {name}", 0, 1, 0)}, {"u": (0, 1, 0)}, {name: 0.5}, 1, 1, **event)
    state = load(tmp_path, state.to_yaml())
    assert (state.reference, state.schedule[0].trajectories) == ({name: 0.5}, {name: ((0,), (0.2,))})
    assert state.replace({f"reference.{name}.max": 0.7}).bands == {name: (-math.inf, 0.7)}
    constant = two_tank({f"system.constants.{name}": 3, "system.states.x1.rate": f"{name}*min(delay(u, {name}), 1)"})
    assert Model(constant).rates_at([0, 0, 0.5])[0] == 1.5


def test_a_greek_signal_gets_a_topic_that_ros_allows():
    assert [s.topic for s in rig({"θ1": ("Δp", 0, 1, 0)}, {"Δp": (0, 1, 0)}, {"θ1": 0}, 1, 1).signals] == [
        "theta1",
        "Deltap",
    ]


def test_a_band_and_a_value_replace_each_other():
    band = two_tank({"reference.x2": {"min": 0.1, "max": 0.2}})
    assert (band.reference, band.bands) == ({}, {"x2": (0.1, 0.2)})
    assert band.replace({"reference.x2.max": None}).bands == {"x2": (0.1, math.inf)}
    for name in ("x1", "x2"):
        value = band.replace({f"reference.{name}": 0.3})
        assert (value.reference, value.bands) == ({name: 0.3}, {})


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"system.definitions": {"a": "b", "b": "2*c", "c": "a"}}, "circle: a needs b needs c needs a"),
        ({"system.constants.A": "2*A"}, "A: is defined in a circle"),
        ({"system.constants.k": "2*x1"}, "k: uses 'x1', which changes with time.*system.definitions"),
        ({"system.states.x1.max": "1/(g - g)"}, "x1.max: contains a division by zero"),
        ({"system.states.x1.max": ".inf"}, "x1.max: must be a finite.*could really reach"),
        ({"system.states.x1.max": "0.6 m"}, "without a unit"),
        ({"system.tables.f": {"x": [0, 1, 1], "y": [0, 1, 2]}}, "f.x: must rise.* 1 follows 1"),
        ({"system.tables.f": {"x": [0, 1], "y": [0]}}, "one y for each x"),
        ({"system.tables.exp": {"x": [0, 1], "y": [0, 1]}}, "a function already"),
        ({"system.tables.f": {"x": [*range(1001)], "y": [0] * 1001}}, "2 to 1000"),
        ({"system.states.x1.rate": "delay(x2, 3)"}, "x1.rate: delays the state 'x2'"),
        ({"system.states.x1.rate": "delay(2*u, 3)"}, "delays an expression"),
        ({"system.states.x1.rate": "delay(u, x1)"}, "uses 'x1', which changes"),
        ({"system.states.x1.rate": "delay(u, -g)"}, "cannot be negative"),
        ({"system.states.x1.rate": "delay(u, 1e5)"}, "more than 10000 samples"),
        ({"system.states.x1.rate": "+".join(f"delay(u, {k})" for k in range(61))}, "the limit is 60"),
        ({"plant.rates.x1": "delay(u, g)", "schedule.e": {"time": 1, "constants.g": 1}}, "cannot change during"),
        ({f"system.definitions.d{k}": "1" for k in range(501)}, "the limit is 500"),
        (LOAD | {"reference.d": 1}, "reference.d: d is a load"),
        (LOAD | {"schedule.e": {"time": 1, "loads.d": 10}}, "e.loads.d: 10 is outside"),
        (LOAD | {"system.loads.d.measured": False}, "unknown key"),
        ({"system.outputs.x1": {"value": "u", "min": 0, "max": 1}}, "taken by system.states.x1"),
        ({"system.outputs.y": {"min": 0, "max": 1}}, "y.value: is missing"),
        ({"reference.x2": None}, "at least one signal"),
        ({"reference.x2": {"min": 0.2, "max": 0.1}}, "must not be above its upper"),
        ({"reference.x2": 0.1, "reference.x2.max": 0.2}, "both a value and a band"),
        ({"system.inputs.u.levels": [0, 1e-4]}, "u.initial: .* not one of the input's levels"),
        ({"system.inputs.u.levels": [0, 1]}, "u.levels: 1 is outside"),
        ({"system.inputs.u.period": 1}, "unknown key"),
        ({"system.states.x1": {"measured": False, "period": 5}}, "describes a sensor"),
        ({"schedule.e": {"time": 1, "ramp": 5}}, "needs a reference or a load"),
        ({"schedule.e": {"time": 1, "frozen": ["x3"]}}, "no sensor for 'x3'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_the_language_cannot_mean_is_refused_with_its_cause(more, message):
    with pytest.raises(ConfigError, match=message):
        two_tank(more)


def with_profile(tmp_path, content):
    (tmp_path / "day.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    text = two_tank(LOAD).to_yaml() + "    schedule:\n      day: {time: 5, file: day.csv}\n"
    return load(tmp_path, text)


@pytest.mark.parametrize(
    "content",
    [
        "t,X2,d,Remarks\n0,0.1,,fill to 0.1\n30,0.25,2\n90,,3.5\n",
        "\ufeffTime (min);x2 [m];d\r\n0;0,1;\r\n0,5;0,25;2\r\n;;\r\n1,5;;3,5\r\n",
        "My day\n\nd\tt\tx2\n\t0\t0.1\n2\t30\t0.25\n# later\n3.5\t90\t\n".encode("utf-16"),
        '"t", "x2", "d",\r0, "0,1",,\r30, "0,25", 2,\r90,, "3,5",',
    ],
    ids=range(4),
)
def test_a_profile_reads_as_people_save_it_and_from_a_copy_of_the_rig_file(content, tmp_path):
    (tmp_path / "elsewhere").mkdir()
    (event,) = load(tmp_path / "elsewhere", with_profile(tmp_path, content).to_yaml()).schedule
    assert (event.time, event.trajectories) == (5, {"x2": ((0, 30), (0.1, 0.25)), "d": ((30, 90), (2, 3.5))})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("t,x_2\n0,0.1\n", "Did you mean 'x2'"),
        ("0,0.1\n", "no header"),
        ("t,x2\n", "no rows of numbers"),
        ("t,x2,d\n0,,1\n", "no value for x2"),
        ("t,x2\n5,0.1\n4,0.1\n", "line 3: the time falls"),
        ("t,x2\n5,0,1\n", "line 2 has 3 cells.*decimals with a point"),
        ("t;x2\n0.5;0,1\n1.000;0,2\n", "line 3.*decimal or group thousands"),
        ("t,x2\n0,high\n", "line 2: a cell must be a number"),
        ("t,x2\n0,0.1\n1,7\n", "x2: 7 is outside the limits"),
        ("t,x2 (cm)\n0,0.1\n", "Nothing is converted"),
        ("t (weeks),x2\n0,0.1\n", "'weeks' is no known unit of time"),
    ],
)
def test_a_bad_profile_is_refused_with_its_cause(content, message, tmp_path):
    with pytest.raises(ConfigError, match=rf"schedule\.day\.file: .*{message}"):
        with_profile(tmp_path, content)
