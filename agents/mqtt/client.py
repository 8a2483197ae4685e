"""A connection to a broker that outlives it, and never queues more than the newest of a topic."""

import logging
import ssl
import sys
import threading
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Self

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from freshslot.agents.mqtt.broker import MqttBroker
from freshslot.errors import InputError

# A broker that has stalled or vanished is given up within two of these.
_KEEPALIVE_SECONDS = 15
_LONGEST_RETRY_SECONDS = 8
_FAREWELL_SECONDS = 2.0
# paho's own queue has no limit, so it is handed only this many unwritten messages.
_WINDOW = 256
_BAD_LOGIN = ("Bad user name or password", "Not authorized")

_log = logging.getLogger(__name__)


class BrokerClient:
    """Connects in the background, and again whenever it must. Raises InputError.

    `handlers` has a function for each topic to subscribe to. `status_topic` is kept at "online"
    or "offline". All is sent at QoS 0, as a message that is sent again after an outage is stale.
    """

    def __init__(
        self,
        broker: MqttBroker,
        handlers: Mapping[str, Callable[[MQTTMessage], None]] | None = None,
        status_topic: str | None = None,
    ) -> None:
        host, port = broker.host_and_port()
        self._address, self._status_topic = broker.address, status_topic
        self._topics = list(handlers or ())
        self._lock = threading.RLock()
        self._waiting: dict[str, bytes] = {}
        self._retained: dict[str, bytes] = {}
        self._unwritten = self._replaced = 0
        self._connected = self._accepted_once = self._closing = False
        self._trouble = ""
        self._refusal: InputError | None = None

        self._client = client = Client(CallbackAPIVersion.VERSION2)
        client.username_pw_set(*broker.login())
        if broker.uses_tls:
            client.tls_set_context(broker.tls_context())
        if status_topic:
            client.will_set(status_topic, b"offline", retain=True)
            self.publish(status_topic, b"online", retain=True)
        for topic, handle in (handlers or {}).items():
            client.message_callback_add(topic, partial(_pass_message, handle))
        client.on_connect, client.on_connect_fail = self._on_connect, self._on_connect_fail
        client.on_disconnect, client.on_publish = self._on_disconnect, self._on_publish
        client.on_subscribe = self._on_subscribe
        client.reconnect_delay_set(1, _LONGEST_RETRY_SECONDS)
        client.connect_async(host, port, _KEEPALIVE_SECONDS)
        client.loop_start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._closing = True
        if self._status_topic:
            # A clean goodbye cancels the will.
            self._client.publish(self._status_topic, b"offline", retain=True)
        self._client.disconnect()
        # A stalled broker must not hold up the exit.
        stopping = threading.Thread(target=self._client.loop_stop, daemon=True)
        stopping.start()
        stopping.join(_FAREWELL_SECONDS)

    def check(self) -> None:
        """Raises InputError if the login or the certificate has never worked, as none will."""
        if self._refusal is not None:
            raise self._refusal

    def publish(self, topic: str, payload: bytes, retain: bool = False) -> None:
        """Returns at once. It replaces a message that still waits for the same topic."""
        with self._lock:
            if retain:
                self._retained[topic] = payload
            elif topic in self._waiting:
                self._replaced += 1
                if self._connected and self._replaced == 1:
                    _log.warning("%s cannot keep up; it gets the newest samples", self._address)
            self._waiting[topic] = payload
            self._hand_over()

    def _hand_over(self) -> None:
        while self._connected and self._waiting and self._unwritten < _WINDOW:
            topic = next(iter(self._waiting))
            self._unwritten += 1
            self._client.publish(topic, self._waiting.pop(topic), retain=topic in self._retained)

    def _on_publish(self, *_: Any) -> None:
        with self._lock:
            self._unwritten -= 1
            self._hand_over()

    def _on_connect(
        self, client: Client, userdata: Any, flags: Any, reason: ReasonCode, *_: Any
    ) -> None:
        if reason.is_failure:
            cause = f"refuses the connection ({str(reason).lower()})"
            self._report(cause, "check the user name and password" * (str(reason) in _BAD_LOGIN))
            return
        self._accepted_once, self._trouble, self._refusal = True, "", None
        # Subscriptions and retained messages do not outlive a broker's restart.
        if self._topics:
            client.subscribe([(topic, 0) for topic in self._topics])
        else:
            _log.info("connected to the broker at %s", self._address)
        with self._lock:
            if self._replaced:
                _log.warning("%d samples gave way to newer ones meanwhile", self._replaced)
            self._waiting |= self._retained
            self._connected, self._unwritten, self._replaced = True, 0, 0
            self._hand_over()

    def _on_subscribe(
        self, client: Client, userdata: Any, number: int, answers: list[ReasonCode], *_: Any
    ) -> None:
        _log.info("connected to the broker at %s, and subscribed", self._address)
        for topic, answer in zip(self._topics, answers, strict=False):
            if answer.is_failure:
                _log.warning("the broker does not let this user read %s", topic)

    def _on_connect_fail(self, *_: Any) -> None:
        error = sys.exception()  # paho calls this while it handles the error.
        if isinstance(error, ssl.SSLCertVerificationError):
            fix = "give --mqtt-ca FILE, and the host name that the certificate has"
            self._report(f"has a certificate that is not trusted ({error.verify_message})", fix)
        else:
            self._report(f"cannot be reached ({getattr(error, 'strerror', None) or error})")

    def _on_disconnect(self, *_: Any) -> None:
        with self._lock:
            was_connected, self._connected = self._connected, False
        if was_connected:
            self._report("has gone")
        elif "refuses" not in self._trouble:
            self._report("hangs up at once, as it may if it wants TLS or a client's certificate")

    def _report(self, trouble: str, fix: str = "") -> None:
        """Each trouble is logged once. One with a `fix` is the user's, unless it worked before."""
        message = f"the broker at {self._address} {trouble}"
        if fix and not self._accepted_once:
            self._refusal = InputError(f"{message}; {fix}")
        elif trouble != self._trouble and not self._closing:
            _log.warning("%s; trying again", message)
        self._trouble = trouble


def _pass_message(
    handle: Callable[[MQTTMessage], None], client: Client, userdata: Any, message: MQTTMessage
) -> None:
    handle(message)
