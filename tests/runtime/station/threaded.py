"""A station on a thread of the test's own process, which is far cheaper than a daemon."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict

from freshslot import Station, StationSettings
from tests.live import ANYWHERE, PATIENCE, Daemon, eventually


def cell(*names, channels=2, extra=""):
    """A scenario's text. A name may be followed by lines of its own."""
    sources = (
        '[[sources]]\nname = "{}"\nsuccess = 0.9\n{}\n{}\n'.format(
            *f"{each}\n".split("\n", 1), extra
        )
        for each in names
    )
    return f'channels = {channels}\nslot = "10ms"\n{"".join(sources)}'


class Threaded(Daemon):
    """In lockstep, unless told otherwise. It ends with the lab."""

    def __init__(self, lab, policy="max-age", **settings):
        self.lab = lab
        usual = ANYWHERE | {"lockstep": True, "patience": PATIENCE}
        self.station = Station(lab.scenario, policy, StationSettings(**usual | settings))
        self.endpoints = asdict(self.station.endpoints)
        self.url = self.endpoints["metrics"].removesuffix("metrics")
        self._running = lab.enter_context(ThreadPoolExecutor(1)).submit(self._run)
        lab.callback(self.stop)

    def _run(self):
        with self.station:
            return self.station.run()

    def stop(self):
        self.station.stop()
        return self._running.result(PATIENCE)

    def reload(self, text=None, *, result="swapped", meanwhile=lambda: None):
        """Lockstep swaps between slots, so `meanwhile` must answer a grant if one is out."""
        before = self.scrape()["reloads_total", result]
        if text is not None:
            self.lab.scenario.write_text(text)
        self.station.reload()
        eventually(lambda: (meanwhile(), self.scrape())[1]["reloads_total", result] > before)
