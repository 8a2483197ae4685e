"""The HTTP server on the metrics address."""

import socket
import socketserver
import threading
from collections.abc import Callable, Mapping
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any, NamedTuple

from freshslot.errors import InputError
from freshslot.protocol.wire import needs_ipv6
from freshslot.runtime.station.settings import DEFAULT_METRICS, StationSettings, bind_error


class Response(NamedTuple):
    status: HTTPStatus
    headers: Mapping[str, str]
    body: bytes


Answer = Callable[[str, str], Response]
"""Takes a request's target and its Accept header."""

_SHUTDOWN_POLL_SECONDS = 0.1


def metrics_address(text: str) -> str:
    """HOST:PORT in full. Raises InputError."""
    host, colon, port = text.removeprefix("http://").rpartition(":")
    if not (colon and port.isascii() and port.isdigit() and int(port) < 2**16):
        raise InputError(f"--metrics: {text!r} is not HOST:PORT; write {DEFAULT_METRICS}")
    return f"{host or '127.0.0.1'}:{port}"


class MetricsServer(socketserver.ThreadingTCPServer):
    """Raises InputError if it cannot listen on `address`, which is HOST:PORT."""

    allow_reuse_address = daemon_threads = True

    def __init__(self, address: str, answer: Answer) -> None:
        host, _, port = address.rpartition(":")
        self.address_family = socket.AF_INET6 if needs_ipv6(host) else socket.AF_INET
        self.answer = answer
        try:
            super().__init__((host.strip("[]"), int(port)), _Handler)
        except OSError as error:
            raise bind_error("--metrics", address, error.errno, error.strerror) from error
        self.url = f"http://{host}:{self.server_address[1]}/metrics"
        polling = (_SHUTDOWN_POLL_SECONDS,)
        threading.Thread(target=self.serve_forever, args=polling, daemon=True).start()

    def __exit__(self, *exception: object) -> None:
        self.shutdown()
        self.server_close()


def serve_metrics(settings: StationSettings, answer: Answer) -> MetricsServer:
    """With no address set, on the usual port or, if another daemon has that, on any."""
    address = metrics_address(settings.metrics or DEFAULT_METRICS)
    settings.check_reach(address, "--metrics")
    try:
        return MetricsServer(address, answer)
    except InputError:
        if settings.metrics:
            raise
        return MetricsServer("127.0.0.1:0", answer)


class _Handler(BaseHTTPRequestHandler):
    server: MetricsServer
    timeout = 10

    def handle(self) -> None:
        try:
            super().handle()
        except ConnectionError:
            self.close_connection = True

    def do_GET(self) -> None:
        self.wfile.write(self.do_HEAD())

    def do_HEAD(self) -> bytes:
        status, headers, body = self.server.answer(self.path, self.headers.get("Accept", ""))
        self.send_response(status)
        usual = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}
        for name, value in {**usual, **headers, "Content-Length": str(len(body))}.items():
            self.send_header(name, value)
        self.end_headers()
        return body

    def log_message(self, format: str, *args: Any) -> None:
        """Scrapes are not news."""
