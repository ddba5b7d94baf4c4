"""Runs slow work in a process of its own, so that the panel goes on answering STOP."""

import asyncio
import contextlib
import json
import pickle
import sys
from collections.abc import Callable
from typing import Any

from ..config._errors import InputError
from ..launching._supervisor import child_environment

_LONGEST_LINE = 2**26  # bytes: a result with its pictures


async def run_job(name: str, *arguments: object, progress: Callable[..., object] = lambda *_: None) -> Any:
    """The result of a function of `_worker`. Raises InputError with the cause of a failure. Cancelling ends it."""
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-m", f"{__package__}._worker"),
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        env=child_environment(),
        start_new_session=True,
        limit=_LONGEST_LINE,
    )
    assert process.stdin is not None
    assert process.stdout is not None
    try:
        process.stdin.write(pickle.dumps((name, arguments)))
        process.stdin.close()
        async for line in process.stdout:
            match json.loads(line):
                case {"progress": list(figures)}:
                    progress(*figures)
                case {"refusal": str(cause)}:
                    raise InputError(cause)
                case {"result": result}:
                    return result
        raise InputError("the calculation ended with an internal error. The panel's log has the cause.")
    finally:
        with contextlib.suppress(ProcessLookupError):
            process.kill()
        await process.wait()
