"""Serves the metrics over HTTP."""

import socket
import socketserver
import threading
from collections.abc import Callable, Iterable
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any

from freshslot.errors import InputError
from freshslot.protocol.wire import needs_ipv6
from freshslot.runtime.station.settings import DEFAULT_METRICS, StationSettings, bind_error

Page = Callable[[], Iterable[bytes]]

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

    def __init__(self, address: str, page: Page) -> None:
        host, _, port = address.rpartition(":")
        self.address_family = socket.AF_INET6 if needs_ipv6(host) else socket.AF_INET
        self.page = page
        # Scrapes take turns, so that many at once cannot crowd out the slot loop.
        self.turn = threading.Lock()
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


def serve_metrics(settings: StationSettings, page: Page) -> MetricsServer:
    """With no address set, on the usual port or, if another daemon has that, on any."""
    address = metrics_address(settings.metrics or DEFAULT_METRICS)
    settings.check_reach(address, "--metrics")
    try:
        return MetricsServer(address, page)
    except InputError:
        if settings.metrics:
            raise
        return MetricsServer("127.0.0.1:0", page)


class _Handler(BaseHTTPRequestHandler):
    server: MetricsServer
    timeout = 10

    def handle(self) -> None:
        try:
            super().handle()
        except ConnectionError:
            self.close_connection = True

    def do_GET(self) -> None:
        if self.path.partition("?")[0] not in ("/", "/metrics"):
            self.send_error(HTTPStatus.NOT_FOUND)
            return
        with self.server.turn:
            body = b"".join(self.server.page())
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """Scrapes are not news."""
