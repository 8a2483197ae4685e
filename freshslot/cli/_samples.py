"""The options by which samples enter an agent, and leave the daemon's feed."""

import math
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from freshslot.cli import _live as live
from freshslot.cli._options import FILE, Command, stacked
from freshslot.errors import InputError

if TYPE_CHECKING:
    from freshslot.agents.samples import Sampler
    from freshslot.scenario.model import Scenario

feed_options = stacked(
    click.option(
        "--feed",
        default="tcp://127.0.0.1:7451",
        show_default=True,
        metavar="ENDPOINT",
        help="The daemon's --feed.",
    ),
    live.key_option,
    click.option("--station-key", type=FILE, metavar="FILE", help="The daemon's NAME.key."),
)
broker_options = stacked(
    click.option(
        "--mqtt-credentials",
        type=FILE,
        metavar="FILE",
        help="TOML with username and password.  "
        "[default: $FRESHSLOT_MQTT_USERNAME and $FRESHSLOT_MQTT_PASSWORD]",
    ),
    click.option("--mqtt-ca", type=FILE, metavar="FILE", help="Use TLS, and trust these."),
    click.option(
        "--mqtt-certificate", type=FILE, metavar="FILE", help="Use TLS, with this PEM identity."
    ),
)


@dataclass(frozen=True)
class SampleInput:
    """Where the user has asked for samples to come from."""

    from_stdin: bool
    sample_pipe: Path | None
    mqtt: str | None
    mqtt_credentials: Path | None
    mqtt_ca: Path | None
    mqtt_certificate: Path | None
    sample_life: float | None

    def __post_init__(self) -> None:
        if self.from_stdin + bool(self.sample_pipe) + bool(self.mqtt) > 1:
            raise InputError("--stdin, --sample-pipe and --mqtt each give the samples; choose one")
        if not self.mqtt and (self.mqtt_credentials or self.mqtt_ca or self.mqtt_certificate):
            raise InputError("the --mqtt-... options are for a broker; add --mqtt HOST:PORT")
        if self.sample_life is not None and not (self.given and self.sample_life > 0):
            raise InputError(
                "--sample-life is for input lines and readings; give a time above 0, and --stdin, "
                "--sample-pipe or --mqtt"
            )

    @property
    def given(self) -> bool:
        return bool(self.from_stdin or self.sample_pipe or self.mqtt)

    @contextmanager
    def open(self, scenario: "Scenario", names: Sequence[str]) -> Iterator["Sampler | None"]:
        from freshslot.agents.sample_pipe import open_sample_pipe
        from freshslot.agents.samples import NewestLines

        life = self.sample_life or math.inf
        if self.mqtt:
            from freshslot.agents.mqtt.broker import MqttBroker
            from freshslot.agents.mqtt.readings import MqttReadings

            login = self.mqtt_credentials, self.mqtt_ca, self.mqtt_certificate
            broker = MqttBroker(self.mqtt, *login)
            with MqttReadings(scenario, broker, sources=names, life=life) as readings:
                yield readings
        elif self.sample_pipe:
            yield NewestLines(open_sample_pipe(self.sample_pipe), names, life)
        else:
            yield NewestLines(sys.stdin.fileno(), names, life) if self.from_stdin else None


_input_options = stacked(
    live.stdin_option,
    click.option(
        "--sample-pipe",
        type=FILE,
        metavar="PATH",
        help="Take such lines from this named pipe, which is made if there is none.",
    ),
    click.option(
        "--mqtt",
        metavar="HOST:PORT",
        envvar="FRESHSLOT_MQTT",
        show_envvar=True,
        help="Send the newest message on each source's topic at this broker.",
    ),
    broker_options,
    click.option(
        "--sample-life", type=live.DURATION, help="Stop sending a reading once it is this old."
    ),
)


def sample_options(command: Command) -> Command:
    """The command receives them all as one argument, `samples`, a SampleInput."""

    @wraps(command)
    def gathered(**options: Any) -> Any:
        given = {field.name: options.pop(field.name) for field in fields(SampleInput)}
        return command(samples=SampleInput(**given), **options)

    return _input_options(gathered)
