"""Reads a running daemon's status."""

import json
from contextlib import closing
from http.client import HTTPConnection, HTTPException
from typing import Any

from freshslot.arguments import as_count
from freshslot.errors import FreshslotError
from freshslot.runtime.station.metrics_server import metrics_address
from freshslot.runtime.station.settings import DEFAULT_METRICS

_TIMEOUT_SECONDS = 30.0


def read_status(address: str = DEFAULT_METRICS, worst: int | None = None) -> dict[str, Any]:
    """The `/status.json` of the daemon whose metrics are at `address`. Raises FreshslotError.

    With `worst`, its `sources` are only that many, worst first.
    """
    address = metrics_address(address.removesuffix("metrics").removesuffix("/"))
    query = "" if worst is None else f"?worst={as_count('worst', worst)}"
    try:
        with closing(HTTPConnection(address, timeout=_TIMEOUT_SECONDS)) as connection:
            connection.request("GET", f"/status.json{query}")
            status: dict[str, Any] = json.load(connection.getresponse())
        if not isinstance(status, dict) or not {"sources", "warnings"} <= status.keys():
            raise ValueError
    except OSError as error:
        raise FreshslotError(
            f"no daemon answers at {address} ({error.strerror or error}); "
            "start one, or give the --metrics address that its first log line names"
        ) from error
    except (HTTPException, ValueError) as error:
        raise FreshslotError(
            f"{address} serves no freshslot status; give the daemon's --metrics, or upgrade it"
        ) from error
    return status
