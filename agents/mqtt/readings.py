"""Takes an agent's samples from an MQTT broker."""

import logging
import math
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import Self

from paho.mqtt.client import MQTTMessage

from freshslot.agents.mqtt.broker import MqttBroker
from freshslot.agents.mqtt.client import BrokerClient
from freshslot.agents.mqtt.topics import DEFAULT_PREFIX, check_topic, source_topic
from freshslot.agents.samples import NewestReadings, Reading
from freshslot.arguments import as_tuple
from freshslot.errors import InputError
from freshslot.protocol.wire import MAX_SAMPLE_BYTES
from freshslot.scenario.file import ScenarioLike, as_scenario
from freshslot.scenario.name_hint import name_hint

_log = logging.getLogger(__name__)


class MqttReadings:
    """A `sample` callback for `run_agent`: the newest message on each source's topic.

    It listens for `sources`, or for all, from when it is made until it is closed. A reading
    counts as taken when it arrives, and is not sent once it is `life` seconds old. Raises
    InputError.
    """

    def __init__(
        self,
        scenario: ScenarioLike,
        broker: MqttBroker | str,
        *,
        sources: Sequence[str] = (),
        life: float = math.inf,
    ) -> None:
        scenario, self._newest = as_scenario(scenario), NewestReadings(life)
        self._told_of_retained = False
        given = {source.name: source.topic for source in scenario.sources}
        readers = defaultdict(list)
        for name in as_tuple(sources) or given:
            if name not in given:
                fix = name_hint(name, scenario.names)
                raise InputError(f"{scenario.label}: no source is named {name!r}; {fix}")
            topic = given[name] or source_topic(DEFAULT_PREFIX, name, "reading")
            check_topic(topic, f"{scenario.label}: source {name!r}: topic", wildcards=True)
            readers[topic].append(name)
        self._client = BrokerClient(
            MqttBroker(broker) if isinstance(broker, str) else broker,
            {topic: partial(self._receive, names) for topic, names in readers.items()},
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Leave the broker."""
        self._client.close()

    def __call__(self, name: str) -> Reading | None:
        self._client.check()
        return self._newest(name)

    def _receive(self, names: list[str], message: MQTTMessage) -> None:
        if message.retain:
            if not self._told_of_retained:
                self._told_of_retained = True
                _log.info("skipping the retained reading of %r, as its age is unknown", names[0])
        elif message.payload:  # An empty message only clears a retained one.
            for name in names:
                # An overlong reading is cut, but stays too long to be sent.
                self._newest.put(name, bytes(message.payload[: MAX_SAMPLE_BYTES + 1]))
