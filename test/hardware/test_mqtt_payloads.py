"""MQTT's payloads, and the rig files that are refused. No broker is needed."""

import json
import re

import pytest
from helpers import two_tank
from mqtt_rigs import HANDSHAKE, PLAIN, READBACK

from lodempc_ros import ConfigError
from lodempc_ros.hardware._channels import check_channels, mqtt_warnings
from lodempc_ros.hardware._driver import load_driver
from lodempc_ros.hardware.mqtt._payloads import Place, encode

TASMOTA = b'{"Time":"2024-01-01T10:00:00","DS18B20":{"Temperature":21.3},"SDS":{"PM2.5":7},"ENERGY":{"Power":[4,60]}}'
RELAY = {"system.inputs.u": {"levels": [0, 2e-4], "initial": 0}, "bridge.channels.u.words": ["OFF", "ON"]}


def place(field="", words=(), topic="t", decimals=None):
    return Place("x", "bridge.channels.x", topic, field, words, decimals)


@pytest.mark.parametrize(
    ("where", "payload", "value"),
    [
        (place(), b" -2.5e1\r\n", -25),
        (place(), b"ON", 1),
        (place(), b"false", 0),
        (place(words=("closed", "half", "open")), b"OPEN", 2),
        (place("DS18B20.Temperature"), TASMOTA, 21.3),
        (place("SDS.PM2.5"), TASMOTA, 7),
        (place("ENERGY.Power.1"), TASMOTA, 60),
        (place("state"), b'{"state":"OFF","linkquality":87}', 0),
        (place("water_leak"), b'{"water_leak":true}', 1),
        (place("level"), b'{"level":"0.25"}', 0.25),
    ],
)
def test_a_payload_is_read(where, payload, value):
    assert where.decode(payload) == value


@pytest.mark.parametrize(
    ("where", "payloads", "problem"),
    [
        (place(), [b"unavailable", b"", b"nan", b"inf", b"1e999", b"21,5", b"1_000", b"21 C"], "is not a number"),
        (place(), [b"\xff\x00\x9c"], "is not text"),
        (place(), [TASMOTA], "give bridge.channels.x.field"),
        (place(words=("shut", "open")), [b"ON"], "nor one of shut, open"),
        (place("a"), [b'{"a":', b"unavailable", b"[" * 100000], "is not JSON"),
        (place("a"), [b"21.3"], "is not a JSON object"),
        (place("a"), [b'{"a":NaN}', b'{"a":null}', b'{"a":[1]}', b'{"a":1' + b"0" * 400 + b"}"], "has no number"),
        (place("a.b"), [b'{"a":1}', b'{"b":1}', b"[]"], "has no field 'a.b'"),
    ],
)
def test_a_payload_that_is_no_finite_number_is_refused(where, payloads, problem):
    for payload in payloads:
        with pytest.raises(ValueError, match=problem):
            where.decode(payload)


def test_numbers_and_words_are_written_plainly_and_the_fields_of_a_topic_together():
    bare = {place(topic="a"): 1.0, place(topic="b"): 2e-5, place(topic="c", decimals=0): -0.2}
    assert encode(bare | {place(words=("OFF", "ON")): 0.9999}) == {"a": "1", "b": "0.00002", "c": "0", "t": "ON"}
    fields = {place("state", ("OFF", "ON")): 0, place("fan.on", ("false", "true")): 1, place("fan.speed"): 2.5}
    assert json.loads(encode(fields)["t"]) == {"state": "OFF", "fan": {"on": True, "speed": 2.5}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bridge.channels.u.topic": None}, "u.topic: is missing"),
        ({"bridge.channels.u.topic": "rig/+/set"}, "has a wildcard"),
        ({"bridge.channels.u.topic": "rig/pump "}, "without spaces around it"),
        ({"bridge.channels.u.topic": "$share/a/b"}, "begins with $"),
        ({"bridge.channels.u.topic": "rig/levels"}, "would read its own messages"),
        ({"bridge.channels.u.readback.topic": "rig/pump/set"}, "would read its own messages"),
        ({"bridge.channels.x1": {"topic": "rig/levels", "field": "Tank2"}}, "this topic belongs to x1"),
        ({"bridge.channels.x1": {"topic": "rig/levels"}}, "give each a `field`"),
        ({"bridge.channels.x1": {"topic": "a", "field": "b..c"}}, "has an empty level"),
        ({"bridge.channels.u.words": ["OFF", "ON"]}, "give system.inputs.u its `levels`"),
        (RELAY, "the level 0.0002 would arrive as 1e-08"),
        (RELAY | {"bridge.channels.u.words": ["ON", "on"]}, "two or more different words"),
        (RELAY | {"bridge.channels.u.words": [False, True]}, "Put the text in quotes"),
        ({"controller.shadow": True}, "controller.shadow: needs the real value of u"),
        ({"system.inputs.u.safe": "hold"}, "u.safe: needs the real value of u"),
        ({"system.inputs.u.readback": True}, "Give bridge.channels.u.readback.topic"),
        ({"bridge.channels.u.readback.field": "speed"}, "u.readback.topic: is missing"),
        (READBACK | {"bridge.in_control.topic": "remote"}, "in_control.readback.topic: is missing"),
        ({"bridge.heartbeat.register": 1}, "is not what mqtt needs"),
        ({"bridge.channels.u.run.register": 1}, "is for Modbus"),
        ({"bridge.host": "mqtt://me:secret@broker"}, "not a URL"),
        ({"bridge.password": "secret"}, "LODEMPC_MQTT_PASSWORD"),
        ({"bridge.security": "Basic256Sha256"}, "is for OPC UA"),
        ({"bridge.ca_certificate": "ca.pem"}, "ca_certificate: would not be used"),
        ({"bridge.tls": True, "bridge.certificate": "own.pem"}, "private_key: is missing"),
        ({"bridge.driver": "modbus_tcp", "bridge.tls": True}, "tls: is for MQTT"),
    ],
)
def test_a_file_that_cannot_work_is_refused(changes, message):
    with pytest.raises(ConfigError, match=re.escape(message)) as error:
        check_channels(two_tank(PLAIN, changes))
    assert "secret" not in str(error.value)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bridge.host": None}, "there is no default"),
        ({"bridge.user": "rig"}, "LODEMPC_MQTT_PASSWORD"),
        ({"bridge.tls": True, "bridge.ca_certificate": "absent.pem"}, "cannot be read"),
        ({"bridge.tls": True, "bridge.ca_certificate": __file__}, "is no certificate"),
    ],
)
def test_a_login_that_cannot_work_is_refused(changes, message, monkeypatch):
    pytest.importorskip("paho.mqtt")
    monkeypatch.delenv("LODEMPC_MQTT_PASSWORD", raising=False)
    with pytest.raises(ConfigError, match=message):
        load_driver(two_tank(PLAIN, {"bridge.host": "127.0.0.1"}, changes))


def test_check_warns_of_an_input_that_nothing_confirms_and_of_a_password_in_the_clear():
    warnings = mqtt_warnings(two_tank(PLAIN, {"bridge.user": "rig"}))
    assert [each.partition(":")[0] for each in warnings] == ["bridge.channels.u.readback.topic", "bridge.user"]
    assert not mqtt_warnings(two_tank(PLAIN, HANDSHAKE, {"bridge.user": "rig", "bridge.tls": True}))
