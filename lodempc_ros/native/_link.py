"""Optimises LLVM IR, keeps the machine code in a cache folder, and loads it into this process.

LLVM runs without Python's interpreter lock, and the C library's `exit` destroys LLVM's global objects. A thread that is
inside LLVM then crashes the process. So LLVM is called only within `using_llvm`, and Python's exit waits for that.
"""

import atexit
import contextlib
import hashlib
import os
import struct
import threading
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from ..config._errors import InputError
from . import _cache

# With this variable nothing is optimised, and processes share their code in the folder that it names.
FOLDER_OF_TESTS = "_LODEMPC_UNOPTIMISED"

_engines: dict[str, Any] = {}  # an engine owns its code, which must outlive every workspace that points to it
_lock, _thread = threading.Lock(), threading.local()
_exiting_thread: threading.Thread | None = None


def stop_compiling() -> bool:
    """Before an exit: any other thread that asks for code from now on ends with `SystemExit`.

    Returns:
        Whether one is still compiling. Python's exit will wait for it, which may take seconds; `os._exit` need not.
    """
    global _exiting_thread
    _exiting_thread = threading.current_thread()
    return _lock.locked()


def _wait_for_llvm(process: int) -> None:
    if os.getpid() == process and stop_compiling():  # a forked child has the lock, but not the thread that holds it
        with _lock:
            pass


atexit.register(_wait_for_llvm, os.getpid())


@contextlib.contextmanager
def using_llvm() -> Iterator[None]:
    with _lock:
        if _exiting_thread not in (None, threading.current_thread()):
            raise SystemExit
        yield


@contextlib.contextmanager
def unoptimised() -> Iterator[list[str]]:
    """In this thread, code that is not cached is not optimised. It is ready several times sooner, and as much slower.

    The list names what was built so. It is not cached, and is built again when it is next asked for.
    """
    outer, _thread.unoptimised = getattr(_thread, "unoptimised", None), []
    try:
        yield _thread.unoptimised
    finally:
        _thread.unoptimised = outer


def is_optimising() -> bool:
    return getattr(_thread, "unoptimised", None) is None and not os.environ.get(FOLDER_OF_TESTS)


def literal(number: float) -> str:
    """A double as LLVM writes it exactly."""
    return "0x" + struct.pack(">d", number).hex().upper()


def link(identity: str, write_ir: Callable[[], str]) -> Callable[[str], int]:
    """A look-up from function name to address, for the IR that `write_ir` gives.

    `identity` must determine that IR. Where its machine code is cached, `write_ir` is not called.
    """
    with using_llvm():
        key = hashlib.sha256(f"{llvmlite.__version__} {host()} {_own_source()} {identity}".encode()).hexdigest()
        code = None if key in _engines else _cache.load(_cache.users_folder(), key)
        quick = key not in _engines and code is None and not is_optimising()
        folder = os.environ.get(FOLDER_OF_TESTS) if quick else _cache.users_folder()
        if quick:
            key += " unoptimised"
            if (built := getattr(_thread, "unoptimised", None)) is not None:
                built.append(key)
            code = _cache.load(Path(folder), key) if folder and key not in _engines else None
        if key not in _engines:
            _require_executable_memory()
            if code is None:
                code = _compile(write_ir(), level=int(not quick))
                if folder:
                    _cache.store(Path(folder), key, code)
                if not quick:
                    _cache.drop_oldest(_cache.users_folder())
            engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
            engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            engine.finalize_object()
            _engines[key] = engine
        return partial(_address, _engines[key])


def _require_executable_memory() -> None:
    """LLVM does not say if it is refused, and the first call of the code would be a segmentation fault."""
    try:
        llvm.check_jit_execution()
    except OSError as error:
        raise InputError(
            f"this process may not run machine code that it has made ({os.strerror(error.errno or 0)}), and the "
            "controller is such code. Under systemd, remove MemoryDenyWriteExecute from the unit. Under SELinux, "
            "allow execmem for this program."
        ) from None


def _address(engine: Any, name: str) -> int:
    with using_llvm():
        return int(engine.get_function_address(name))


@cache
def _own_source() -> str:
    return Path(__file__).read_text(encoding="utf-8")


@cache
def host() -> tuple[str, str, str]:
    """This computer's triple, its processor, and what that can do."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def _machine(level: int = 1) -> Any:
    triple, cpu, features = host()
    return llvm.Target.from_triple(triple).create_target_machine(cpu=cpu, features=features, opt=level, jit=True)


def _compile(ir: str, level: int = 1) -> bytes:
    machine, module = _machine(level), llvm.parse_assembly(ir)
    optimise(module, machine, level)
    return bytes(machine.emit_object(module))


def optimise(module: Any, machine: Any, level: int) -> None:
    """Call it within `using_llvm`."""
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    options = llvm.create_pipeline_tuning_options(speed_level=level)  # higher levels only compile for longer
    options.loop_vectorization = options.loop_unrolling = True
    options.slp_vectorization = options.loop_interleaving = False
    builder = llvm.create_pass_builder(machine, options)
    builder.getModulePassManager().run(module, builder)
