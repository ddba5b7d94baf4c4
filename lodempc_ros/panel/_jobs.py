"""Runs slow work in a process of its own, so that the panel goes on answering STOP."""

import asyncio
import json
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable
from typing import Any

from ..config._errors import InputError
from ..launching._supervisor import child_environment


async def run_job(name: str, *arguments: object, progress: Callable[..., object] = lambda *_: None) -> Any:
    """The result of a function of `_worker`. Raises InputError with the cause of a failure. Cancelling ends it."""
    command = [sys.executable, "-m", f"{__package__}._worker"]
    with tempfile.TemporaryFile() as call:
        pickle.dump((name, arguments), call)
        call.seek(0)
        process = subprocess.Popen(
            command, stdin=call, stdout=subprocess.PIPE, env=child_environment(), start_new_session=True
        )
    with process:
        assert process.stdout is not None
        try:
            while (line := await asyncio.to_thread(process.stdout.readline)).endswith(b"\n"):
                match json.loads(line):
                    case {"progress": list(figures)}:
                        progress(*figures)
                    case {"refusal": str(cause)}:
                        raise InputError(cause)
                    case {"result": result}:
                        return result
        finally:
            process.kill()
    raise InputError("the calculation ended with an internal error. The panel's log has the cause.")
