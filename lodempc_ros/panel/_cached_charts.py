"""Keeps the trends' figures in the cache. Loading Bokeh's models to build them takes most of the panel's start."""

import hashlib
import json
from pathlib import Path
from typing import Any

import bokeh

from ..config._signal import SIDES
from ..native import _cache


def load_charts() -> dict[str, Any]:
    source = Path(__file__).with_name("_charts.py").read_text(encoding="utf-8")
    folder, key = _cache.users_folder(), hashlib.sha256(f"{bokeh.__version__} {SIDES} {source}".encode()).hexdigest()
    if (content := _cache.load(folder, key)) is None:
        from ._charts import build_charts

        content = json.dumps(build_charts()).encode()
        _cache.store(folder, key, content)
    return json.loads(content)
