import pytest

from freshslot.errors import InputError
from freshslot.radios.drivers import find_driver
from freshslot.testbed.devices.nrf24 import Nrf24Model
from tests.agents.radios.air import devices, drivers, make_plan

MODULE = """
from freshslot.agents.radios.nrf24 import Nrf24

class Shouting(Nrf24):
    def send(self, payload):
        return super().send(payload.upper() + self.settings.options["mark"].encode())
"""
ENTRY_POINTS = """
[freshslot.radios]
shouting = shouting_radio:Shouting
absent = no_such_module:Radio
wrong = json:loads
"""


@pytest.fixture(autouse=True)
def outside_package(tmp_path, monkeypatch):
    metadata = tmp_path / "shouting_radio-1.0.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: shouting-radio\nVersion: 1.0")
    (metadata / "entry_points.txt").write_text(ENTRY_POINTS)
    (tmp_path / "shouting_radio.py").write_text(MODULE)
    monkeypatch.syspath_prepend(tmp_path)


def test_another_package_adds_a_driver_with_its_own_options(tmp_path):
    plan = make_plan("shouting", options={"mark": "!"})
    with devices(tmp_path, Nrf24Model, plan.settings) as pair, drivers(plan, *pair) as radios:
        radios[0].send(b"hello")
        radios[1].sync()
        assert list(radios[1].heard) == [b"HELLO!"]


@pytest.mark.parametrize(
    ("kind", "message"),
    [("absent", "does not load"), ("wrong", "is not a driver"), ("typo", "nrf24, absent, shout")],
)
def test_a_driver_that_cannot_be_used_is_bad_input(kind, message):
    with pytest.raises(InputError, match=message):
        find_driver(kind)
