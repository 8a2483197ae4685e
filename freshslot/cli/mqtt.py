"""`freshslot mqtt`"""

import threading
from pathlib import Path
from typing import Any

import click

from freshslot.cli import _live as live
from freshslot.cli._samples import broker_options, feed_options


@click.command("mqtt")
@click.option("--broker", required=True, metavar="HOST:PORT", help="Or mqtts://HOST:PORT, for TLS.")
@click.option("--prefix", default="freshslot", show_default=True, help="Starts every topic.")
@feed_options
@broker_options
def command(
    broker: str,
    mqtt_credentials: Path | None,
    mqtt_ca: Path | None,
    mqtt_certificate: Path | None,
    **options: Any,
) -> None:
    """Publish a running daemon's samples to an MQTT broker.

    Each sample goes, unchanged, to PREFIX/NAME/sample, and its times and staleness go as JSON to
    PREFIX/NAME/state. It waits for the broker and the daemon, and outlives a restart of either.

    \b
    Example:
      freshslot mqtt --broker 127.0.0.1:1883
    """
    stop = threading.Event()
    live.on_termination(stop.set)
    from freshslot.agents.mqtt.bridge import run_mqtt_bridge
    from freshslot.agents.mqtt.broker import MqttBroker

    with live.service_log():
        login = mqtt_credentials, mqtt_ca, mqtt_certificate
        run_mqtt_bridge(MqttBroker(broker, *login), stop=stop, **options)
