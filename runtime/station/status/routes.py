"""What the daemon answers on its metrics address. Every route only reads."""

import json
import threading
from collections.abc import Callable, Iterable
from http import HTTPStatus
from urllib.parse import parse_qsl

from freshslot.runtime.station.metrics_server import Response
from freshslot.runtime.station.status.document import Status
from freshslot.runtime.station.status.page import CONTENT_POLICY, render_page

_TEXT = {"Content-Type": "text/plain; charset=utf-8"}
_METRICS = {"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
_JSON = {"Content-Type": "application/json"}
_PAGE = {"Content-Type": "text/html; charset=utf-8", "Content-Security-Policy": CONTENT_POLICY}


class Routes:
    def __init__(
        self,
        metrics: Callable[[], Iterable[bytes]],
        status: Callable[[], Status],
        closing: Callable[[], bool],
    ) -> None:
        self._metrics, self._status, self._closing = metrics, status, closing
        # Requests take turns, so that many at once cannot crowd out the slot loop. Scrapes have
        # their own turn, so that no number of open pages holds one up.
        self._scrape_turn, self._status_turn = threading.Lock(), threading.Lock()

    def __call__(self, target: str, accept: str) -> Response:
        path, _, query = target.partition("?")
        fields = dict(parse_qsl(query))
        if path == "/health":
            if self._closing():
                return Response(HTTPStatus.OK, _TEXT, b"ok")
            return Response(HTTPStatus.SERVICE_UNAVAILABLE, _TEXT, b"no slots are closing")
        # Release 0.1.0 served the metrics at / too, and Prometheus says that it wants them.
        if path == "/metrics" or (path == "/" and "version=0.0.4" in accept):
            with self._scrape_turn:
                return Response(HTTPStatus.OK, _METRICS, b"".join(self._metrics()))
        if path not in ("/", "/status.json"):
            return Response(
                HTTPStatus.NOT_FOUND, _TEXT, b"try /, /status.json, /health or /metrics"
            )
        key = "page" if path == "/" else "worst"
        text = fields.get(key, "0")
        if not (text.isascii() and text.isdigit() and len(text) < 10):
            return Response(HTTPStatus.BAD_REQUEST, _TEXT, f"{key}: give a whole number".encode())
        with self._status_turn:
            if path == "/status.json":
                return Response(HTTPStatus.OK, _JSON, _as_json(self._status(), int(text)).encode())
            search, only = fields.get("search", ""), fields.get("only", "")
            page = render_page(self._status(), search, only, int(text))
            return Response(HTTPStatus.OK, _PAGE, page.encode(errors="replace"))


def _as_json(status: Status, worst: int) -> str:
    """Each source is encoded by itself, as the encoder holds the interpreter while it works."""
    places = status.worst_first[:worst].tolist() if worst else range(len(status.names))
    sources = ", ".join(map(json.dumps, status.sources(places)))
    return f'{json.dumps(status.overview()).removesuffix("}")}, "sources": [{sources}]}}\n'
