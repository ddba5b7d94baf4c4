"""Makes a compiled kernel a built-in function of Python. A call through ctypes would take several times as long."""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any

from ._workspace import Workspace

DECLARATIONS = """
declare ptr @PyLong_AsVoidPtr(ptr) nounwind
declare ptr @PyLong_FromLongLong(i64) nounwind
declare ptr @PyErr_Occurred() nounwind
declare void @PyErr_SetString(ptr, ptr) cold nounwind
@PyExc_IndexError = external global ptr
define internal void @index_error(ptr %message) cold nounwind {
  %kind = load ptr, ptr @PyExc_IndexError
  call void @PyErr_SetString(ptr %kind, ptr %message) ; Python raises it when the outermost kernel ends
  ret void
}
"""
NO_ARGUMENTS, ONE_ARGUMENT = 4, 8  # METH_NOARGS and METH_O
_NEW_FUNCTION = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p)


class _Definition(ctypes.Structure):
    """CPython's PyMethodDef, which is part of its stable interface."""

    _fields_ = (("name", ctypes.c_char_p), ("code", ctypes.c_void_p), ("flags", ctypes.c_int), ("doc", ctypes.c_char_p))


class _Address(int):
    """The code is given only a workspace's address, so this keeps the memory alive."""

    workspace: Workspace


def entry_name(kernel: str) -> str:
    return f"{kernel}.entry"


def write_entry(kernel: str) -> str:
    """IR for a C function that Python can call. Its `self` is the workspace's address."""
    return f"""define ptr @{entry_name(kernel)}(ptr %self, ptr %unused) nounwind {{
  %workspace = call ptr @PyLong_AsVoidPtr(ptr %self)
  %result = call i64 @{kernel}(ptr %workspace) noinline
  %error = call ptr @PyErr_Occurred()
  %failed = icmp ne ptr %error, null
  br i1 %failed, label %raise, label %return
raise:
  ret ptr null
return:
  %number = call ptr @PyLong_FromLongLong(i64 %result)
  ret ptr %number
}}"""


def bind(kernel: str, entry: int, workspace: Workspace, flags: int = NO_ARGUMENTS) -> Callable[..., Any]:
    """The function whose code is at the address `entry`, for that workspace."""
    address = _Address(workspace.address)
    address.workspace = workspace
    new_function = _NEW_FUNCTION(("PyCFunction_NewEx", ctypes.pythonapi))
    function: Callable[..., Any] = new_function(_define(kernel, entry, flags), address, None)
    return function


@cache
def _define(kernel: str, entry: int, flags: int) -> int:
    """The address of a definition that is never freed, since a function may outlive this module at Python's exit."""
    definition = _Definition(kernel.encode(), entry, flags)
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(definition))
    return ctypes.addressof(definition)
