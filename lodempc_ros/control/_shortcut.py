"""An ordinary sample, from its dictionary of readings to its `Step`, in one call of machine code.

On a small rig, the few lines of Python around the compiled step would take half as long again as the step itself.
"""

import sys
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np

from .._types import Array
from ..native._builtin import ONE_ARGUMENT, bind
from ..native._link import link
from ..native._workspace import Workspace
from ._loop import Loop, step
from ._status import OK, CompiledPlanner
from ._step import Step

NOT_BEGUN = -2
SAMPLE, NEXT_EVENT = range(2)  # a clock's entries: the next sample, and the first that needs Python before it

# What `make_shortcut` hands to the code below, which has each in a variable of that name.
_WORDS = """clock awaits_report now step loop readings commands estimates record record_bytes read_plan
    step_class ok nothing command_name estimate_name plan_name status_name detail_name"""
_LOADS = "\n".join(
    f"  %{word}.at = getelementptr i64, ptr %words, i64 {place}\n  %{word} = load ptr, ptr %{word}.at"
    for place, word in enumerate(_WORDS.split())
)
# A table is rows of a key and the address of its number, and ends with a null. Null for an object means an error.
_HELPERS = """
declare ptr @PyLong_AsVoidPtr(ptr)
declare ptr @PyObject_GetItem(ptr, ptr)
declare double @PyFloat_AsDouble(ptr)
declare ptr @PyFloat_FromDouble(double)
declare ptr @PyLong_FromLongLong(i64)
declare ptr @PyBytes_FromStringAndSize(ptr, i64)
declare ptr @PyMethod_New(ptr, ptr)
declare ptr @PyType_GenericAlloc(ptr, i64)
declare i32 @PyObject_SetAttr(ptr, ptr, ptr)
declare ptr @PyDict_New()
declare i32 @PyDict_SetItem(ptr, ptr, ptr)
declare ptr @PyErr_Occurred()
declare void @PyErr_Clear()
declare void @Py_DecRef(ptr)

define internal i1 @read_table(ptr %table, ptr %mapping) {
start:
  br label %test
test:
  %entry = phi ptr [%table, %start], [%next, %store]
  %key = load ptr, ptr %entry
  %ended = icmp eq ptr %key, null
  br i1 %ended, label %return, label %look_up
look_up:
  %item = call ptr @PyObject_GetItem(ptr %mapping, ptr %key)
  %missing = icmp eq ptr %item, null
  br i1 %missing, label %fail, label %convert
convert:
  %number = call double @PyFloat_AsDouble(ptr %item)
  call void @Py_DecRef(ptr %item)
  %doubtful = fcmp oeq double %number, -1.0
  br i1 %doubtful, label %check, label %store
check:
  %error = call ptr @PyErr_Occurred()
  %sound = icmp eq ptr %error, null
  br i1 %sound, label %store, label %fail
store:
  %second = getelementptr i64, ptr %entry, i64 1
  %place = load ptr, ptr %second
  store double %number, ptr %place
  %next = getelementptr i64, ptr %entry, i64 2
  br label %test
fail:
  call void @PyErr_Clear()
  br label %return
return:
  %whole = phi i1 [true, %test], [false, %fail]
  ret i1 %whole
}

define internal ptr @write_table(ptr %table) {
start:
  %dictionary = call ptr @PyDict_New()
  %no_dictionary = icmp eq ptr %dictionary, null
  br i1 %no_dictionary, label %fail, label %test
test:
  %entry = phi ptr [%table, %start], [%next, %insert]
  %key = load ptr, ptr %entry
  %ended = icmp eq ptr %key, null
  br i1 %ended, label %return, label %convert
convert:
  %second = getelementptr i64, ptr %entry, i64 1
  %place = load ptr, ptr %second
  %number = load double, ptr %place
  %item = call ptr @PyFloat_FromDouble(double %number)
  %no_item = icmp eq ptr %item, null
  br i1 %no_item, label %fail, label %insert
insert:
  %code = call i32 @PyDict_SetItem(ptr %dictionary, ptr %key, ptr %item)
  call void @Py_DecRef(ptr %item)
  %next = getelementptr i64, ptr %entry, i64 2
  %inserted = icmp eq i32 %code, 0
  br i1 %inserted, label %test, label %fail
fail:
  call void @Py_DecRef(ptr %dictionary)
  ret ptr null
return:
  ret ptr %dictionary
}

define internal i1 @give(ptr %object, ptr %name, ptr %value) { ; it takes over the reference to the value
start:
  %no_value = icmp eq ptr %value, null
  br i1 %no_value, label %fail, label %set
set:
  %code = call i32 @PyObject_SetAttr(ptr %object, ptr %name, ptr %value)
  call void @Py_DecRef(ptr %value)
  %is_set = icmp eq i32 %code, 0
  ret i1 %is_set
fail:
  ret i1 false
}
"""
_IR = f"""{_HELPERS}
define ptr @shortcut(ptr %self, ptr %measurements) {{
start:
  %words = call ptr @PyLong_AsVoidPtr(ptr %self)
{_LOADS}
  %sample = load double, ptr %clock
  %next_event.at = getelementptr double, ptr %clock, i64 {NEXT_EVENT}
  %next_event = load double, ptr %next_event.at
  %has_no_event = fcmp olt double %sample, %next_event
  %awaited = load i64, ptr %awaits_report
  %has_no_report = icmp eq i64 %awaited, 0
  %is_ordinary = and i1 %has_no_event, %has_no_report
  br i1 %is_ordinary, label %read, label %hand_over
read:
  %is_read = call i1 @read_table(ptr %readings, ptr %measurements)
  br i1 %is_read, label %advance, label %hand_over
advance:
  store double %sample, ptr %now
  %next_sample = fadd double %sample, 1.0
  store double %next_sample, ptr %clock
  %rank = call i64 %step(ptr %loop)
  %error = call ptr @PyErr_Occurred()
  %has_raised = icmp ne ptr %error, null
  br i1 %has_raised, label %fail, label %judge
judge:
  %is_ok = icmp eq i64 %rank, 0
  br i1 %is_ok, label %allocate, label %hand_over
hand_over:
  %outcome = phi i64 [{NOT_BEGUN}, %start], [{NOT_BEGUN}, %read], [%rank, %judge]
  %number = call ptr @PyLong_FromLongLong(i64 %outcome)
  ret ptr %number
allocate:
  %result = call ptr @PyType_GenericAlloc(ptr %step_class, i64 0)
  %no_result = icmp eq ptr %result, null
  br i1 %no_result, label %fail, label %set_command
set_command:
  call i32 @PyObject_SetAttr(ptr %result, ptr %status_name, ptr %ok)
  call i32 @PyObject_SetAttr(ptr %result, ptr %detail_name, ptr %nothing)
  %command = call ptr @write_table(ptr %commands)
  %has_command = call i1 @give(ptr %result, ptr %command_name, ptr %command)
  br i1 %has_command, label %set_estimate, label %drop
set_estimate:
  %estimate = call ptr @write_table(ptr %estimates)
  %has_estimate = call i1 @give(ptr %result, ptr %estimate_name, ptr %estimate)
  br i1 %has_estimate, label %copy_record, label %drop
copy_record:
  %size = ptrtoint ptr %record_bytes to i64
  %copy = call ptr @PyBytes_FromStringAndSize(ptr %record, i64 %size)
  %no_copy = icmp eq ptr %copy, null
  br i1 %no_copy, label %drop, label %set_plan
set_plan:
  %plan = call ptr @PyMethod_New(ptr %read_plan, ptr %copy)
  call void @Py_DecRef(ptr %copy)
  %has_plan = call i1 @give(ptr %result, ptr %plan_name, ptr %plan)
  br i1 %has_plan, label %return, label %drop
return:
  ret ptr %result
drop:
  call void @Py_DecRef(ptr %result)
  br label %fail
fail:
  ret ptr null
}}
"""


class _Words(Workspace):
    def __init__(self, words: list[int], *kept_alive: object) -> None:
        self.words, self._kept_alive = np.array(words, dtype=np.int64), kept_alive
        self.pack()


def make_shortcut(
    loop: Loop, planner: CompiledPlanner, clock: Array, awaits_report: Array, *places: Mapping[str, int]
) -> Callable[[Any], Step | int]:
    """A function of the measurements that does what `Controller.step` does, and gives the `Step` if all is `ok`.

    For another status, it gives what the loop's `step` gave. It gives NOT_BEGUN if a reading is missing or no number,
    if the clock has reached its next event, or while `awaits_report` is set.

    Args:
        places: by name, those in the readings, those in the commands, and those in the estimate.
    """
    arrays = loop.estimator.readings, loop.actuators.commands, loop.estimator.estimate
    tables = [_table(*each) for each in zip(places, arrays, strict=True)]
    objects = planner.read_plan, Step, OK, "", *map(sys.intern, ("command", "estimate", "_plan", "status", "detail"))
    words = [each.ctypes.data for each in (clock, awaits_report, loop.trajectories.now)]
    words += [loop.stages[step].address, loop.address, *(each.ctypes.data for each in (*tables, planner.record))]
    words += [planner.record.nbytes, *map(id, objects)]
    workspace = _Words(words, loop, planner, clock, awaits_report, places, tables, objects)
    return bind("shortcut", _address(), workspace, ONE_ARGUMENT)


@cache
def _address() -> int:
    """Only once, since a new reference must not wait for another thread's compiling."""
    return link(_IR, lambda: _IR)("shortcut")


def _table(places: Mapping[str, int], array: Array) -> Array:
    rows = [(id(name), array[place:].ctypes.data) for name, place in places.items()]
    return np.array([*rows, (0, 0)], dtype=np.int64)
