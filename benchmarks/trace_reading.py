"""How `fit` grows with the length of a trace, and its cost beside a bare read of the same file.

Run as `python -m benchmarks.trace_reading`. Exits 1 if a target is missed.
"""

import csv
import gzip
import json
import random
import sys
import tempfile
import time
import tracemalloc
from collections import deque
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from itertools import count, islice
from pathlib import Path

from freshslot.offline.fit.trace import fit_trace

ROWS = 15_000
LINKS = 10
MOST_TIME_GROWTH = 12.0
MOST_MEMORY_GROWTH = 1.5
RELEASED_COST = {"k7": 4.8, "outcomes": 6.0, "numbered": 8.9, "chirpstack": 3.6}
"""Release 0.1.0's time against a bare read, for the formats that it was measured on."""
MOST_SLOWDOWN = 1.2


def k7(rng: random.Random) -> Iterator[str]:
    yield '{"channels": [11, 12, 13, 14]}'
    yield "datetime,src,dst,channel,mean_rssi,pdr,tx_count"
    for row in count():
        moment = datetime(2024, 1, 1) + timedelta(seconds=row)
        channel = 11 + row // LINKS % 4
        yield f"{moment},{row % LINKS},99,{channel},-70.5,{rng.random():.2f},100"


def outcomes(rng: random.Random) -> Iterator[str]:
    yield "time,source,channel,seq,success"
    for row in count():
        yield f"{row / 100},n{row % LINKS},{row // LINKS % 4},{row},{int(rng.random() < 0.7)}"


def numbered(rng: random.Random) -> Iterator[str]:
    yield "time,source,seq"
    for row in count():
        if rng.random() < 0.7:
            yield f"{row / 100},n{row % LINKS},{row // LINKS}"


def chirpstack(rng: random.Random) -> Iterator[str]:
    for row in count():
        if rng.random() < 0.7:
            device = {"deviceName": f"n{row % LINKS}", "devEui": f"{row % LINKS:016x}"}
            heard = [{"gatewayId": "00000000000000aa", "rssi": -rng.randrange(130)}]
            yield json.dumps({"deviceInfo": device, "fCnt": row // LINKS, "rxInfo": heard})


def timed(rng: random.Random) -> Iterator[str]:
    yield "time,source,seq"
    for row in count():
        if rng.random() < 0.7:
            moment = datetime(2024, 1, 1) + timedelta(seconds=row)
            yield f"{moment},n{row % LINKS},{row // LINKS}"


def ping(rng: random.Random) -> Iterator[str]:
    yield "PING 192.0.2.1 (192.0.2.1) 56(84) bytes of data."
    for row in count(1):
        if rng.random() < 0.7:
            yield f"64 bytes from 192.0.2.1: icmp_seq={row % 2**16} ttl=63 time=3.1 ms"


def bare_read(path: Path) -> None:
    with gzip.open(path, "rt") as file:
        deque(map(json.loads, file) if "chirpstack" in path.name else csv.reader(file), maxlen=0)


def cpu_seconds(read: Callable[[Path], object], path: Path) -> float:
    times = []
    for _ in range(3):
        start = time.process_time()
        read(path)
        times.append(time.process_time() - start)
    return min(times)


def peak_bytes(path: Path) -> int:
    tracemalloc.start()
    fit_trace(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main() -> int:
    print(f"{ROWS:,} and {10 * ROWS:,} gzipped rows of {LINKS} links")
    print("format      time x10  memory x10  peak MB   rows/s  x bare read")
    missed = False
    with tempfile.TemporaryDirectory() as folder:
        for make in (k7, outcomes, numbered, timed, chirpstack, ping):
            short, long = (Path(folder, f"{make.__name__}-{size}.gz") for size in (1, 10))
            for path, rows in ((short, ROWS), (long, 10 * ROWS)):
                with gzip.open(path, "wt", compresslevel=1) as file:
                    file.writelines(f"{line}\n" for line in islice(make(random.Random(0)), rows))
            seconds, peak = cpu_seconds(fit_trace, long), peak_bytes(long)
            time_growth = seconds / cpu_seconds(fit_trace, short)
            memory_growth = peak / peak_bytes(short)
            cost = seconds / cpu_seconds(bare_read, long)
            print(
                f"{make.__name__:<10} {time_growth:9.1f} {memory_growth:11.2f} {peak / 1e6:8.1f} "
                f"{10 * ROWS / seconds:8,.0f} {cost:12.1f}"
            )
            missed |= time_growth > MOST_TIME_GROWTH or memory_growth > MOST_MEMORY_GROWTH
            missed |= cost > MOST_SLOWDOWN * RELEASED_COST.get(make.__name__, cost)
    print(
        f"targets: time x{MOST_TIME_GROWTH:g}, memory x{MOST_MEMORY_GROWTH:g}, "
        f"x{MOST_SLOWDOWN:g} of the release's cost:",
        end=" ",
    )
    print("missed" if missed else "met")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
