"""The web server. Its files are the same for every rig; all data and every action go through one websocket.

STOP also goes by plain HTTP, since a browser may hold back a new websocket for a minute after some have failed.
"""

import asyncio
import contextlib
import json
import math
from collections.abc import Awaitable, Callable, Coroutine
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import bokeh
from tornado.web import Application, HTTPError, RequestHandler, StaticFileHandler
from tornado.websocket import WebSocketClosedError, WebSocketHandler

from ..config._config import Config
from ..config._errors import InputError
from ._access import Access
from ._controls import TRIGGERS, Controls, NotConfirmedError
from ._download import download
from ._frames import Json, describe_rig, describe_state
from ._headline import FAULT
from ._in_service import InService
from ._reach import Reach
from ._watch import Watch
from .commissioning._steps import Commissioning

MOST_PAGES = 32
WRONG_TOKEN, TOO_MANY, MALFORMED = 4401, 4429, 4400  # close codes, as static/panel.js knows them
_MOST_TASKS = 64  # actions and unread answers of one page
_PING, _MOST_MISSED = 0.5, 6  # seconds between pings, and how many of them in a row a page may leave unanswered
_HEADERS = {
    # BokehJS writes its styles into the page.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data:; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "X-Frame-Options": "DENY",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cache-Control": "no-cache",
}

_Action = Callable[[], Awaitable[str]]


@dataclass
class Site:
    """What the pages share."""

    access: Access
    watch: Watch
    controls: Controls
    in_service: InService
    commissioning: Commissioning
    reach: Reach
    title: str
    namespace: str
    pages: set["_Page"] = field(default_factory=set)

    def describe_rig(self) -> Json:
        return describe_rig(self.watch, self.title, self.namespace)

    def describe_state(self, page: "_Page", span: int, end: float, charts: list[str]) -> Json:
        state = describe_state(self.watch, self.controls, page, span, end, charts)
        state["reachable"] = self.reach.ranges
        if problem := self.commissioning.problem:
            state["findings"].append({"source": "Panel", "level": FAULT, "text": problem})
        return state

    async def refresh_hints(self) -> None:
        if self.pages:
            await self.reach.refresh()

    async def tell_pages(self, message: Json) -> None:
        """A page that does not read is given a second."""
        if self.pages:
            await asyncio.wait([asyncio.create_task(page.send(message)) for page in self.pages], timeout=1.0)

    def application(self) -> Application:
        own, library = Path(__file__).parent / "static", Path(bokeh.__file__).parent / "server/static/js"
        routes: list[Any] = [
            ("/socket", _Page),
            ("/stop", _Stop),
            (r"/(bokeh\.min\.js)", _File, {"path": str(library)}),
            ("/(.*)", _File, {"path": str(own), "default_filename": "index.html"}),
        ]
        options: Json = {"websocket_max_message_size": 2**16}
        return Application(routes, site=self, log_function=lambda handler: None, **options)


class _Guarded(RequestHandler):
    @property
    def site(self) -> Site:
        return self.settings["site"]

    def set_default_headers(self) -> None:
        for name, value in _HEADERS.items():
            self.set_header(name, value)

    def prepare(self) -> None:
        if not self.site.access.allows_host(self.request.host):
            raise HTTPError(403, reason="Open the panel at the address that it printed")


class _File(_Guarded, StaticFileHandler):
    pass


class _Stop(_Guarded):
    """GET shows that the panel is there. POST stops the rig. Its body is the token, as JSON.

    Another site can send JSON only after a preflight request, which is not answered.
    """

    def get(self) -> None:
        self.set_status(204)

    async def post(self) -> None:
        headers = self.request.headers
        is_foreign = urlsplit(headers.get("Origin", f"//{self.request.host}")).netloc != self.request.host
        if is_foreign or headers.get("Content-Type") != "application/json":
            raise HTTPError(403)
        if not (isinstance(token := _parse(self.request.body), str) and self.site.access.allows_token(token)):
            raise HTTPError(401)
        self.write(await _answer("stop", self.site.controls.stop))


class _Page(_Guarded, WebSocketHandler):
    """Tornado refuses a socket whose Origin is not the Host. The first message is the token.

    The page asks for each state, so a slow or hidden one makes nothing pile up.
    """

    def open(self, *args: str, **kwargs: str) -> None:
        self._tasks: set[asyncio.Task[None]] = set()
        self._config: Config | None = None  # that the page knows
        self._deadline = asyncio.get_running_loop().call_later(30.0, self.close, MALFORMED)
        self.set_nodelay(True)
        self._missed = 0
        self._ping()

    def _ping(self) -> None:
        """A page that has gone silent must not hold a pump on. Tornado's own pings differ from version to version."""
        if self._missed >= _MOST_MISSED:
            self.close()
        elif self.is_open():
            self._missed += 1
            self.ping()
            asyncio.get_running_loop().call_later(_PING, self._ping)

    def on_pong(self, data: bytes) -> None:
        self._missed = 0

    def is_open(self) -> bool:
        return self.ws_connection is not None and not self.ws_connection.is_closing()

    def on_close(self) -> None:
        self.site.pages.discard(self)

    def on_message(self, message: str | bytes) -> None:
        site = self.site
        if not self.is_open():
            return
        request = _parse(message)
        match request, self in site.pages:
            case {"token": str(token)}, False:
                self._admit(token)
            case {"span": int(span), "charts": list(charts)}, True if span in site.watch.spans:
                state = site.describe_state(self, span, self._end(request), charts)
                state |= {"steps": site.commissioning.describe()} if request.get("steps") else {}
                self._start(self.send({"state": state} | self._news_of_rig()))
            case {"download": "trend", "span": int(span)}, True if span in site.watch.spans:
                self._start(self._send_file("trend", download(site.watch, span, self._end(request))))
            case {"download": "step_test"}, True:
                self._start(self._send_file("step_test", asyncio.to_thread(site.commissioning.recording)))
            case {"download": "pictures"}, True:
                self._start(self.send({"pictures": site.commissioning.pictures}))
            case {"action": str(name), "values": dict(values)}, True if action := self._action(name, values):
                self._start(self._carry_out(name, action))
            case _:
                self.close(MALFORMED)

    def _end(self, request: Json) -> float:
        """The rig's time up to which the page shows the trends: now, unless it has scrolled back."""
        end, now = request.get("end"), self.site.watch.time
        return float(end) if isinstance(end, int | float) and -1e12 < end < now else now

    def _news_of_rig(self) -> Json:
        """At first, and after the rig file has changed."""
        before, self._config = self._config, self.site.watch.config
        return {} if before is self._config else {"rig": self.site.describe_rig()}

    async def _send_file(self, kind: str, text: Awaitable[str]) -> None:
        await self.send({"file": {"name": f"{self.site.title}_{kind}.csv", "text": await text}})

    def _start(self, work: Coroutine[None, None, None]) -> None:
        """Each has a task of its own, so that a stop waits for nothing."""
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        if len(self._tasks) > _MOST_TASKS:
            self.close(MALFORMED)

    def _admit(self, token: str) -> None:
        self._deadline.cancel()
        if not self.site.access.allows_token(token):
            self.close(WRONG_TOKEN)
        elif len(self.site.pages) >= MOST_PAGES:
            self.close(TOO_MANY)
        else:
            self.site.pages.add(self)
            self._start(self.send(self._news_of_rig()))

    def _action(self, name: str, values: Json) -> _Action | None:
        controls = self.site.controls
        actions: dict[str, _Action] = {
            "stop": controls.stop,
            **{name: partial(controls.trigger, name) for name in TRIGGERS},
            "automatic": controls.to_automatic,
            "manual": lambda: controls.to_manual(self),
            "inputs": lambda: controls.set_inputs(self, values),
            "acknowledge": lambda: controls.acknowledge(list(values)),
            "reference": lambda: controls.set_reference(values),
            "override": lambda: controls.override_schedule(values),
            **{name: partial(action, values) for name, action in self.site.in_service.actions.items()},
        }
        step = self.site.commissioning.actions.get(name)
        return partial(step, self, values) if step else actions.get(name)

    async def _carry_out(self, name: str, action: _Action) -> None:
        await self.send({"answer": await _answer(name, action)})

    async def send(self, message: Json) -> None:
        with contextlib.suppress(WebSocketClosedError):
            await self.write_message(json.dumps(_finite(message), separators=(",", ":")))


def _parse(message: str | bytes) -> Any:
    try:
        return json.loads(message)
    except (ValueError, RecursionError):
        return None


async def _answer(name: str, action: _Action) -> Json:
    try:
        return {"action": name, "done": True, "text": await action()}
    except InputError as error:
        return {"action": name, "done": False, "text": str(error), "refused": not isinstance(error, NotConfirmedError)}


def _finite(value: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: _finite(each) for key, each in value.items()}
    return list(map(_finite, value)) if isinstance(value, list | tuple) else value
