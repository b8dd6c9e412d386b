"""An MQTT client, on paho-mqtt. A reading is a point's last message, for as long as that is fresh."""

import os
import ssl
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from ..core.errors import InputError
from .device import Device
from .link import Description, LinkError
from .payloads import part_of, payload_of, raw_of, sent_at
from .point import Point

KEEP_ALIVE = 10  # s. A broker takes a client for gone after one and a half times this.
AT_LEAST_ONCE = 1  # the quality of service at which the broker confirms a message
_LONGEST_PAYLOAD = 2**20  # bytes


def library_client(device: Device, *, reconnects: bool) -> paho.Client:
    """With the device's TLS and its password, and with a clean session."""
    client = paho.Client(CallbackAPIVersion.VERSION2, reconnect_on_failure=reconnects)
    client.connect_timeout = device.timeout_s
    if device.tls:
        try:
            client.tls_set_context(ssl.create_default_context(cafile=device.ca_file))
        except OSError as error:
            raise InputError(
                f"ca_file = {device.ca_file} cannot be read: {error.strerror}"
            ) from None
    if device.username:
        if (password := os.environ.get(device.password_env)) is None:
            raise InputError(
                f"username needs a password in the environment: set {device.password_env}"
            )
        client.username_pw_set(device.username, password or None)
    return client


def is_confirmed(sent: paho.MQTTMessageInfo, timeout_s: float) -> bool:
    with suppress(RuntimeError):  # the connection is gone
        sent.wait_for_publish(timeout_s)
        return sent.is_published()
    return False


class _Heard(NamedTuple):
    raw: float | None
    time: float


class Client:
    """The `Link` to a device behind a broker.

    After any failure it starts with a new session, so that no old command is ever sent late.
    """

    def __init__(self, device: Device, points: Sequence[Point], clock: Callable[[], float]) -> None:
        self._device, self._points, self._clock = device, points, clock
        self._read = [each for each in points if each.section == "read"]
        self._client = library_client(device, reconnects=False)
        self._heard: dict[Point, _Heard] = {}
        self._news = threading.Condition()
        self._refusal: ReasonCode | None = None

    def _connected(self) -> paho.Client:
        if self._client.is_connected():
            return self._client
        self.close()
        device = self._device
        self._client = client = library_client(device, reconnects=False)
        client.on_connect, client.on_message = self._on_connect, self._on_message
        self._refusal = None
        try:
            client.connect(device.host, device.port, KEEP_ALIVE)
        except OSError as error:
            raise LinkError(f"{device} cannot be reached: {error.strerror or error}") from None
        client.loop_start()
        with self._news:
            self._news.wait_for(lambda: self._refusal or client.is_connected(), device.timeout_s)
            if client.is_connected():
                self._news.wait_for(lambda: self._heard.keys() >= {*self._read}, device.timeout_s)
                return client
        if self._refusal:
            raise InputError(
                f"{device} refuses the connection, with '{self._refusal}': check username, and the "
                f"password in {device.password_env}"
            )
        raise LinkError(f"{device} does not answer as an MQTT broker")

    def _on_connect(
        self, client: paho.Client, _: Any, flags: Any, reason: ReasonCode, properties: Any
    ) -> None:
        with self._news:
            if reason.is_failure:
                self._refusal = reason
            else:
                client.subscribe([(topic, 0) for topic in {each.topic for each in self._points}])
            self._news.notify_all()

    def _on_message(self, client: paho.Client, _: Any, message: paho.MQTTMessage) -> None:
        """The broker marks a message as retained only if it was sent before we listened."""
        if message.retain or len(message.payload) > _LONGEST_PAYLOAD:
            return
        with self._news:
            for point in (each for each in self._points if each.topic == message.topic):
                with suppress(LookupError):  # a device may send only the keys that have changed
                    raw = raw_of(point, part_of(message.payload, point.key))
                    self._heard[point] = _Heard(raw, self._clock() - self._age(point, message))
            self._news.notify_all()

    def _age(self, point: Point, message: paho.MQTTMessage) -> float:
        """By its own time, if it should have one. A time that lies ahead is as doubtful as an old one."""
        if not (self._device.time_key and point.key and point.section == "read"):
            return 0.0
        return abs(time.time() - sent_at(message.payload, self._device.time_key))

    def read(self, points: Sequence[Point]) -> list[float | None]:
        self._connected()
        self._require_device()
        return [self._fresh(point) for point in points]

    def _fresh(self, point: Point) -> float | None:
        heard = self._heard.get(point)
        return heard.raw if heard and heard.time >= self._clock() - self._device.max_age_s else None

    def _require_device(self) -> None:
        """The broker answers whether the device is there or not."""
        if self._read and all(self._fresh(point) is None for point in self._read):
            raise LinkError(f"{self._device} has had no fresh message for {self._read[0]}")

    def write(self, point: Point, raw: float) -> None:
        """It is not retained, or the device would obey it again at each of its own connections."""
        sent = self._connected().publish(point.topic, payload_of(point, raw), AT_LEAST_ONCE)
        if not is_confirmed(sent, self._device.timeout_s):
            self.close()
            raise LinkError(f"{self._device} did not confirm {point}")
        self._require_device()

    def describe(self, point: Point) -> Description:
        return Description()

    def release(self, point: Point) -> bool:
        return False

    def close(self) -> None:
        self._client.disconnect()
        self._client.loop_stop()
