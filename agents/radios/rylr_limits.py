"""The settings that RYLR modules accept, and that Europe's ERC Recommendation 70-03 allows."""

from typing import NamedTuple

from freshslot.radios.traits import Currents
from freshslot.scenario.radio_settings import RadioSettings

FREE_PREAMBLE_NETWORK = 18
"""The one network on which a RYLR998 takes a preamble other than 12."""


class Module(NamedTuple):
    name: str
    frequencies: range
    networks: tuple[int, ...]
    highest_factor: dict[int, int]
    """The highest spreading factor, by bandwidth in kHz."""
    full_power: int
    """In dBm. A new module sends at this."""
    sending_ma: dict[int, float]
    """By power in dBm, where the data sheet gives a figure."""
    listening_ma: float
    sleeping_ma: float

    def currents(self, power: int | None) -> Currents:
        """Between two listed powers, the higher one's. Waking is taken to cost as listening."""
        power = self.full_power if power is None else power
        sending = next(current for dbm, current in self.sending_ma.items() if dbm >= power)
        return Currents(sending, self.listening_ma, self.listening_ma, self.sleeping_ma)


RYLR998 = Module(
    name="RYLR998",
    frequencies=range(820_000_000, 960_000_001),
    networks=(*range(3, 16), FREE_PREAMBLE_NETWORK),
    highest_factor={125: 9, 250: 10, 500: 11},
    full_power=22,
    sending_ma={0: 56.6, 10: 94.4, 13: 111.0, 14: 115.5, 22: 144.7},
    listening_ma=17.5,
    sleeping_ma=0.01,
)
RYLR896 = Module(
    name="RYLR896",
    frequencies=range(862_000_000, 1_020_000_001),
    networks=tuple(range(17)),
    highest_factor={125: 12, 250: 12, 500: 12},
    full_power=15,
    sending_ma={15: 43.0},
    listening_ma=16.5,
    sleeping_ma=0.0005,
)


class _SubBand(NamedTuple):
    low_khz: int
    high_khz: int
    power: int
    """The largest effective radiated power in dBm, which is the module's with a dipole."""
    duty_cycle: float

    def __str__(self) -> str:
        return f"{self.low_khz / 1000:g} to {self.high_khz / 1000:g} MHz"


# Without listen-before-talk. The gaps are for alarm systems.
_EUROPE = (
    _SubBand(863_000, 865_000, 14, 0.001),
    _SubBand(865_000, 868_000, 14, 0.01),
    _SubBand(868_000, 868_600, 14, 0.01),
    _SubBand(868_700, 869_200, 14, 0.001),
    _SubBand(869_400, 869_650, 27, 0.1),
    _SubBand(869_700, 870_000, 14, 0.01),
)


def module_for(settings: RadioSettings) -> Module:
    """No preamble and network suit both models, so the two settings tell which one is meant."""
    if settings.preamble == 12 or settings.network == FREE_PREAMBLE_NETWORK:
        return RYLR998
    if settings.preamble <= 7:
        return RYLR896
    raise ValueError(
        f"preamble: a RYLR998 takes {settings.preamble} only with network = 18; "
        "use 12, or 4 to 7 for a RYLR896"
    )


def check_settings(settings: RadioSettings) -> None:
    """Raises ValueError("key: fix") for what the module refuses, or Europe forbids."""
    module = module_for(settings)
    frequencies = settings.frequencies or ()
    if len(frequencies) > 1 and not settings.band_in_ram:
        raise ValueError(
            "frequencies: retuning wears out the flash of some RYLR modules; name one frequency, "
            "or add band_in_ram = true for a RYLR998 with firmware 1.2.0 or later"
        )
    if settings.network not in (None, *module.networks):
        raise ValueError("network: use 3 to 15 or 18 on a RYLR998, and 0 to 16 on a RYLR896")
    if settings.power not in (None, *range(module.full_power + 1)):
        raise ValueError(f"power: use 0 to {module.full_power} dBm on a {module.name}")
    highest = module.highest_factor[settings.bandwidth_khz]
    if settings.spreading_factor > highest:
        raise ValueError(
            f"spreading_factor: at {settings.bandwidth_khz} kHz a {module.name} takes 7 to "
            f"{highest}; lower it, or for a RYLR896 set a preamble of 4 to 7"
        )
    for hertz in frequencies:
        _check_european_rules(settings, module, hertz)


def _check_european_rules(settings: RadioSettings, module: Module, hertz: int) -> None:
    low, high = ((hertz + side * 500 * settings.bandwidth_khz) / 1000 for side in (-1, 1))
    if high <= _EUROPE[0].low_khz or low >= _EUROPE[-1].high_khz:
        return
    if settings.duty_cycle is None:
        raise ValueError(
            "duty_cycle: 863 to 870 MHz has a legal limit in Europe; add yours, such as 0.01"
        )
    band = next((each for each in _EUROPE if each.low_khz <= low and high <= each.high_khz), None)
    if band is None:
        raise ValueError(
            f"frequencies: with bandwidth_khz = {settings.bandwidth_khz}, {hertz} spans "
            f"{low / 1000:g} to {high / 1000:g} MHz, which no European sub-band holds; "
            "use 868300000, or 868100000 with bandwidth_khz = 125"
        )
    if settings.duty_cycle > band.duty_cycle:
        raise ValueError(f"duty_cycle: Europe allows {band.duty_cycle:g} from {band}; lower it")
    power = module.full_power if settings.power is None else settings.power
    if power > band.power:
        origin = "" if settings.power else f", at which a {module.name} sends unless told"
        raise ValueError(
            f"power: Europe allows {band.power} dBm from {band}, and not {power}{origin}; "
            "set power = 13 or less"
        )
