"""The list of events, and their file beside a recording."""

import json
from datetime import datetime, timedelta, timezone

from hypothesis import given
from hypothesis import strategies as st

from lodempc_ros.logs._events import Event, EventList, read_events
from lodempc_ros.logs._recorder import Recorder

NOON = datetime(2030, 1, 2, 12, tzinfo=timezone.utc)


def event(second, **fields):
    return Event("bridge", "trip", f"number {second}", time=NOON + timedelta(seconds=second), **fields)


def test_an_alarm_outlasts_any_number_of_other_events_until_it_is_acknowledged():
    events, alarm = EventList(), event(0, alarm=True)
    events.add([alarm])
    for second in range(1, 500):
        events.add([event(second)])
    assert (events.unacknowledged(), len(events.all())) == ([alarm], 201)
    events.add([event(500, acknowledges=(alarm.id,))])
    assert (events.add([alarm]), events.unacknowledged()) == ([], [])


def test_a_nodes_last_start_outlasts_any_number_of_other_events():
    events = EventList()
    starts = [Event("controller", "started", "text", time=NOON - timedelta(days=days)) for days in (2, 1)]
    events.add([*starts, *map(event, range(500))])
    assert [each for each in events.all() if each.kind == "started"] == starts[1:]


@given(st.permutations(range(6)))
def test_the_order_in_which_events_arrive_does_not_matter(order):
    alarms = [event(second, alarm=True) for second in range(4)]
    everything, events = [*alarms, event(4, acknowledges=(alarms[0].id, alarms[2].id)), event(5)], EventList()
    for index in [*order, *order]:
        events.add([Event.from_data(json.loads(json.dumps(everything[index].to_data())))])
    assert (events.all(), events.unacknowledged()) == (everything, alarms[1::2])


def record(path, *events, overwrite=False):
    recorder = Recorder(path, ["t", "x"], overwrite)
    for time in range(5):
        recorder.write([time, 1.0])
    for each in events:
        recorder.write_event(each, 3.0)
    recorder.close()


def test_the_report_lists_the_events_and_names_a_line_that_was_cut_short(cli, tmp_path):
    record("run.csv", event(2), event(1, alarm=True))
    with (tmp_path / "run.events.jsonl").open("a") as stream:
        stream.write('{"format_version": 1, "sou')
    code, output, errors = cli("report", "run.csv", "--json")
    listed = [(each["text"], each["t"], each["alarm"], each["time"]) for each in json.loads(output)[0]["events"]]
    assert listed[0] == ("number 1", 3, True, "2030-01-02T12:00:01.000000+00:00")
    assert (code, len(listed), "line 3 of run.events.jsonl was left out" in errors) == (0, 2, True)


def test_a_new_recording_does_not_inherit_the_events_of_an_earlier_one(tmp_path):
    path = tmp_path / "run.csv"
    record(path, event(1))
    path.rename(tmp_path / "kept.csv")
    record(path, event(2))
    assert [each.text for each, _ in read_events(path)[0]] == ["number 2"]
    assert "number 1" in (tmp_path / "run.events.jsonl.earlier_1").read_text()
    record(path, overwrite=True)
    assert read_events(path) == ([], [])


def test_after_the_clock_has_stepped_back_new_events_are_kept_and_come_last():
    events, alarm = EventList(), event(1000, alarm=True)
    events.add([alarm, *map(event, range(300))])
    restarted = EventList()
    restarted.add(Event.from_data(json.loads(json.dumps(each.to_data()))) for each in events.all())
    late = [restarted.as_latest(each) for each in (event(-9e8, acknowledges=(alarm.id,)), event(-9.1e8))]
    for each in (events, restarted):
        assert each.add(reversed(late)) == late[::-1]
        assert (each.all()[-2:], each.unacknowledged()) == (late, [])


def test_events_of_the_earlier_release_come_in_the_order_of_their_times():
    stored = [{key: value for key, value in event(second).to_data().items() if key != "order"} for second in (2, 0, 1)]
    events = EventList()
    events.add(map(Event.from_data, stored))
    assert [each.text for each in events.all()] == ["number 0", "number 1", "number 2"]


def test_no_number_of_references_pushes_out_another_event():
    events, others = EventList(), [event(second) for second in range(200)]
    events.add(others)
    stream = [events.as_latest(Event("controller", "reference", str(number))) for number in range(300)]
    for each in stream:
        events.add([each])
    assert events.all() == others + stream[-20:]
