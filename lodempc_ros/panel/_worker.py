"""The other end of `_jobs`. It reads one pickled call from the panel, and answers in lines of JSON."""

import base64
import json
import os
import pickle
import sys
import tempfile
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ..config._config import Config
from ..config._errors import InputError

_Say = Callable[..., None]


def reachable(say: _Say, config: Config) -> Any:
    from ..model._reachable import reachable_references
    from ..native._link import unoptimised

    with unoptimised():
        return reachable_references(config)


def review(say: _Say, log: Path, rig_file: Path, held: list[str]) -> Any:
    """With its pictures, as data URLs."""
    from ..commissioning._review import review

    with tempfile.TemporaryDirectory(prefix="lodempc_") as folder:
        pictures = Path(folder, "fit.png"), Path(folder, "stress.png")
        found = review(log, rig_file, held, pictures, lambda *figures: say(progress=figures))
        drawn = {each.stem: base64.b64encode(each.read_bytes()).decode() for each in pictures if each.exists()}
        urls = {name: f"data:image/png;base64,{content}" for name, content in drawn.items()}
    return asdict(found), urls


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "w")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # whatever a library prints is no answer

    def say(**message: object) -> None:
        try:
            print(json.dumps(message), file=answers, flush=True)
        except BrokenPipeError:  # the panel has been killed
            sys.exit(1)

    name, arguments = pickle.load(sys.stdin.buffer)
    jobs: dict[str, Callable[..., Any]] = {"reachable": reachable, "review": review}
    try:
        say(result=jobs[name](say, *arguments))
    except InputError as error:
        say(refusal=str(error))


if __name__ == "__main__":
    main()
