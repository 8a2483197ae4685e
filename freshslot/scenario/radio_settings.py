"""The `[radio]` table of a scenario."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

EMULATED = "emulated"


class RadioSettings(BaseModel):
    """Which radios carry the samples, and how they are set up."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    kind: str = EMULATED
    frequencies: Annotated[tuple[int, ...], Field(min_length=1)] | None = None
    """One for each receiving radio, in the radio's own unit. Left out, the driver picks one."""
    receivers: tuple[str, ...] = ()
    """The ports of the base station's radios, in the order of `frequencies`."""
    network: Annotated[int, Field(ge=0, le=0xFFFE)] | None = None
    power: int | None = None
    baud: Annotated[int, Field(ge=300, le=4_000_000)] = 115_200
    sample_bytes: Annotated[int, Field(ge=0)] = 24
    duty_cycle: Annotated[float, Field(gt=0, le=1)] | None = None
    """The largest share of any hour that one radio may spend sending."""
    latency_ms: Annotated[float, Field(ge=0, le=60_000)] = 5.0
    """The allowance for one hop through a host, its USB adapter or the network."""
    timeout_ms: Annotated[float, Field(gt=0, le=60_000)] = 500.0
    """How overdue a radio's answer may be before the radio counts as silent."""

    # xbee
    api_mode: Annotated[int, Field(ge=1, le=2)] = 2

    # rylr
    spreading_factor: Annotated[int, Field(ge=7, le=12)] = 7
    bandwidth_khz: Literal[125, 250, 500] = 500
    coding_rate: Annotated[int, Field(ge=1, le=4)] = 1
    preamble: Annotated[int, Field(ge=4, le=24)] = 12
    band_in_ram: bool = False
    """The user's word that a change of frequency does not write the module's flash."""

    options: dict[str, bool | int | float | str] = {}
    """Settings of a driver from another package."""
