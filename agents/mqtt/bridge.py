"""Publishes the daemon's feed to an MQTT broker."""

import json
import threading
import time
from dataclasses import replace
from pathlib import Path

from freshslot.agents.connection import curve_options
from freshslot.agents.mqtt.broker import MqttBroker
from freshslot.agents.mqtt.client import BrokerClient
from freshslot.agents.mqtt.topics import DEFAULT_PREFIX, check_topic, source_topic
from freshslot.agents.subscriber import follow_feed, sample_state
from freshslot.protocol.wire import DEFAULT_FEED, Sample, check_endpoint
from freshslot.supervisor import Supervisor

# The feed repeats each source's sample every second, so this long a silence is the daemon's.
_SILENCE_SECONDS = 3.0
_REVIEW_SECONDS = 1.0


def run_mqtt_bridge(
    broker: MqttBroker | str,
    feed: str = DEFAULT_FEED,
    *,
    prefix: str = DEFAULT_PREFIX,
    key: str | Path | None = None,
    station_key: str | Path | None = None,
    stop: threading.Event | None = None,
) -> None:
    """Publish each sample to `PREFIX/NAME/sample`, and its times to `PREFIX/NAME/state`.

    It runs until `stop` is set, and outlives both the broker and the daemon. Raises InputError.
    """
    check_topic(prefix := prefix.rstrip("/"), "--prefix", wildcards=False)
    # Checked first, as a bridge that connects and quits marks a running one's status "offline".
    check_endpoint(feed, "--feed")
    curve_options(key, station_key)
    broker = MqttBroker(broker) if isinstance(broker, str) else broker
    with BrokerClient(broker, status_topic=f"{prefix}/status") as client:
        publisher, supervisor = _Publisher(client, prefix), Supervisor()
        supervisor.tell("READY=1")
        for sample in follow_feed(feed, (), key, station_key):
            if stop is not None and stop.is_set():
                return
            client.check()
            supervisor.feed_watchdog()
            if sample is not None:
                publisher.take(sample)
            publisher.review()


class _Publisher:
    """A state is published with each new sample, and whenever it turns stale or fresh."""

    def __init__(self, client: BrokerClient, prefix: str) -> None:
        self._client, self._prefix = client, prefix
        self._heard: dict[str, tuple[Sample, float]] = {}
        self._published: dict[str, tuple[object, ...]] = {}
        self._next_review = 0.0

    def take(self, sample: Sample) -> None:
        before = self._heard.get(sample.source)
        if before is None or (before[0].slot, before[0].data) != (sample.slot, sample.data):
            self._client.publish(source_topic(self._prefix, sample.source, "sample"), sample.data)
        self._heard[sample.source] = sample, time.monotonic()
        self._publish_state(sample)

    def review(self) -> None:
        """Let samples grow old while the daemon is silent, so that none stays "fresh" for ever."""
        if (now := time.monotonic()) < self._next_review:
            return
        self._next_review = now + _REVIEW_SECONDS
        for sample, heard_at in self._heard.values():
            if now - heard_at > _SILENCE_SECONDS and sample.slot_seconds:
                slots = int((now - heard_at) / sample.slot_seconds)
                self._publish_state(replace(sample, age=sample.age + slots))

    def _publish_state(self, sample: Sample) -> None:
        state = sample_state(sample)
        news = state["slot"], state["stale"], state["data_stale"]
        if self._published.get(sample.source) != news:
            self._published[sample.source] = news
            topic = source_topic(self._prefix, sample.source, "state")
            self._client.publish(topic, json.dumps(state).encode(), retain=True)
