"""A connected plant's status, power, COP and findings, published for Home Assistant's discovery."""

import json
import re
from typing import Any

from paho.mqtt import client as paho
from paho.mqtt.reasoncodes import ReasonCode

from ..core.plants.plant import duty_of
from .connection import Connection, Report
from .mqtt import AT_LEAST_ONCE, KEEP_ALIVE, is_confirmed, library_client
from .points_file import Publication
from .trends import total_power

_EXPIRY = 60  # s without a state, after which Home Assistant shows none
_HIGHEST_COP = 20.0  # past which the power is only the standby's, while the heat still flows
_SENSORS: dict[str, dict[str, str]] = {
    "status": {"name": "Status"},
    "total_power_w": {
        "name": "Power",
        "device_class": "power",
        "unit_of_measurement": "W",
        "state_class": "measurement",
    },
    "system_cop": {"name": "COP", "state_class": "measurement"},
    "findings": {"name": "Findings"},
}


class Publisher:
    """It has a connection of its own, which never holds up a cycle. Its last will says `offline`."""

    def __init__(self, where: Publication, connection: Connection) -> None:
        self._where, self._connection = where, connection
        self._state, self._availability = f"{where.topic}/state", f"{where.topic}/availability"
        self._trouble = ""
        self._client = client = library_client(where.broker, reconnects=True)
        client.will_set(self._availability, "offline", AT_LEAST_ONCE, retain=True)
        client.on_connect, client.on_connect_fail = self._on_connect, self._on_failure
        client.connect_async(where.broker.host, where.broker.port, KEEP_ALIVE)
        client.loop_start()

    def _on_failure(self, client: paho.Client, _: Any) -> None:
        self._trouble = f"Nothing is published, as {self._where.broker} cannot be reached."

    def _on_connect(
        self, client: paho.Client, _: Any, flags: Any, reason: ReasonCode, properties: Any
    ) -> None:
        if reason.is_failure:
            self._trouble = f"Nothing is published, as {self._where.broker} says '{reason}'."
            return
        self._trouble = ""
        node = re.sub("[^A-Za-z0-9]", "_", self._where.topic)
        for key in _SENSORS:
            topic = f"{self._where.discovery_prefix}/sensor/{node}/{key}/config"
            client.publish(
                topic, json.dumps(self._discovery(node, key)), AT_LEAST_ONCE, retain=True
            )
        client.publish(self._availability, "online", AT_LEAST_ONCE, retain=True)

    def _discovery(self, node: str, key: str) -> dict[str, Any]:
        found = {
            **_SENSORS[key],
            "unique_id": f"{node}_{key}",
            "state_topic": self._state,
            "value_template": f"{{{{ value_json.{key} }}}}",
            "availability_topic": self._availability,
            "expire_after": _EXPIRY,
            "device": {"identifiers": [node], "name": self._connection.plant.name},
        }
        if key == "findings":  # a state holds at most 255 characters, so their words are attributes
            found["json_attributes_topic"] = self._state
            found["json_attributes_template"] = "{{ {'texts': value_json.texts} | tojson }}"
        return found

    def add(self, report: Report) -> str:
        """Publish a cycle's report. A failure must not stop control, so it is given as a message."""
        plant, modelled = self._connection.plant, self._connection.frozen.modelled
        read = {name: value for name, value in report.readings.items() if value is not None}
        power, heat = total_power(plant, read, modelled), duty_of(plant).heat
        useful = {**modelled, **read}.get(heat)
        cop = useful / power if useful and power else 0.0
        findings = [] if report.status in ("ok", "off", "waiting") else [report.message]
        findings += self._connection.warnings()
        state = {
            "status": report.status,
            "message": report.message,
            "in_control": report.in_control,
            "total_power_w": None if power is None else round(power),
            "system_cop": round(cop, 2) if 0 < cop < _HIGHEST_COP else None,
            "is_metered": heat in read
            and bool(read.keys() & {"total_power_w", "compressor_power_w"}),
            "findings": len(findings),
            "texts": findings,
        }
        self._client.publish(self._state, json.dumps(state))
        return self._trouble

    def close(self) -> None:
        """A broker sends no last will for a client that takes its leave."""
        sent = self._client.publish(self._availability, "offline", AT_LEAST_ONCE, retain=True)
        is_confirmed(sent, self._where.broker.timeout_s)
        self._client.disconnect()
        self._client.loop_stop()
