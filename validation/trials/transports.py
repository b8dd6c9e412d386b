"""What lies between `connect` and a device, all on loopback, and none of it on our own libraries."""

import json
import os
import queue
import select
import shutil
import socket
import subprocess
import sys
import threading
import time
import tty
from contextlib import closing, contextmanager, suppress

from modbus_tk import modbus, modbus_rtu, modbus_tcp
from paho.mqtt import client as paho

from coldloop._runs.local_service import free_port
from validation.support import ROOT

HOST = "127.0.0.1"
MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
NETWORK = 5
"""Behind the router."""


class Wire:
    """Between a client and the device. It can be `cut`, or drop the replies for which `drops` is true.

    If it `closes`, it ends the connection after each reply, as some gateways do.
    """

    def __init__(self, port, *, is_stream):
        self._stream, self._device = is_stream, (HOST, port)
        self._front = socket.socket(type=socket.SOCK_STREAM if self._stream else socket.SOCK_DGRAM)
        self._front.bind((HOST, 0))
        if self._stream:
            self._front.listen()
        self.port = self._front.getsockname()[1]
        self.cut = self.closes = False
        self.drops = lambda: False
        self._open = True
        self._thread = threading.Thread(target=self._carry, daemon=True)
        self._thread.start()

    def close(self):
        self._open = False
        self._thread.join()

    def _carry(self):
        others, backs, client = {}, set(), None
        while self._open:
            for end in select.select([self._front, *others], [], [], 0.05)[0]:
                if not self._stream:
                    data, sender = end.recvfrom(2000)
                    is_reply = sender == self._device
                    client = client if is_reply else sender
                    if not (self.cut or (is_reply and self.drops())):
                        end.sendto(data, client if is_reply else self._device)
                elif end is self._front:
                    near, far = end.accept()[0], socket.create_connection(self._device)
                    others |= {near: far, far: near}
                    for each in (near, far):
                        each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    backs.add(far)
                elif end in others:
                    data = b""
                    with suppress(OSError):
                        data = b"" if self.cut else end.recv(2000)
                        if data and not (end in backs and self.drops()):
                            others[end].sendall(data)
                            data = b"" if end in backs and self.closes else data
                    for each in () if data else (others.pop(others[end]), others.pop(end)):
                        each.close()
        for each in (self._front, *others):
            each.close()


class Forwarder(modbus.Databank):
    """A gateway: modbus-tk checks and builds each RTU frame, and a Modbus TCP device answers it."""

    def __init__(self, port):
        super().__init__()
        self._device = socket.create_connection((HOST, port))

    def handle_request(self, query, request):
        unit, pdu = query.parse_request(request)
        onward = modbus_tcp.TcpQuery()
        self._device.sendall(onward.build_request(pdu, unit))
        return query.build_response(onward.parse_response(self._device.recv(300)))

    def close(self):
        self._device.close()


class RtuLine:
    """Serves modbus-tk's `units` in RTU frames, on a pseudo-terminal at `path` and on a TCP `port`.

    `requests` has the time and the frame of each. It can be `cut`, and `drops` replies, as a `Wire` does.
    """

    def __init__(self, units):
        self._units, (self._terminal, self._far_end) = units, os.openpty()
        tty.setraw(self._far_end)
        self._listener = socket.create_server((HOST, 0))
        self.path, self.port = os.ttyname(self._far_end), self._listener.getsockname()[1]
        self.cut, self.drops, self.requests = False, lambda: False, []
        self._open = True
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def _serve(self):
        ends = [self._terminal]
        while self._open:
            for end in select.select([self._listener, *ends], [], [], 0.05)[0]:
                if end is self._listener:
                    ends.append(end.accept()[0].detach())
                    continue
                frame = b""
                with suppress(OSError):
                    if frame := os.read(end, 300):
                        self._answer(end, frame)
                if not frame and end != self._terminal:
                    ends.remove(end)
                    os.close(end)
        for end in (*ends, self._far_end):
            os.close(end)

    def _answer(self, end, frame):
        if not self.cut:
            self.requests.append((time.monotonic(), frame))
            reply = self._units.handle_request(modbus_rtu.RtuQuery(), frame)
            if reply and not self.drops():
                os.write(end, reply)

    def close(self):
        self._open = False
        self._thread.join()
        self._listener.close()


@contextmanager
def _process(*command, **options):
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            process.terminate()


@contextmanager
def bacnet_router():
    """Gives its port."""
    ports = str(free_port()), str(free_port())
    module = "validation.trials.bacnet_router"
    with _process(sys.executable, "-m", module, *ports, stdout=subprocess.PIPE, cwd=ROOT) as router:
        assert router.stdout.readline()
        yield int(ports[0])


@contextmanager
def mosquitto(folder, *settings):
    """Gives its port."""
    port, path = free_port(), folder / "mosquitto.conf"
    usual = [f"listener {port} {HOST}", "user root", "set_tcp_nodelay true", "log_dest none"]
    path.write_text("\n".join([*usual, *(settings or ["allow_anonymous true"]), ""]))
    with _process(MOSQUITTO, "-c", path, stderr=subprocess.DEVNULL) as broker:
        while broker.poll() is None:
            with suppress(ConnectionRefusedError), closing(socket.create_connection((HOST, port))):
                break
            time.sleep(0.01)
        assert broker.poll() is None, "the broker did not start"
        yield port


class MqttDevice:
    """The emulated plant behind a broker: one JSON message of readings, and a plain topic per command."""

    def __init__(self, plant, port):
        self._plant, self._commands = plant, queue.SimpleQueue()
        self._client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        self._client.on_message = lambda *given: self._commands.put(given[-1])
        self._client.connect(HOST, port)
        self._client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._client.subscribe("plant/set/+")
        self._client.loop_start()
        self.is_silent = False

    def exchange(self):
        """The broker confirms the readings only after it has passed on each earlier command."""
        topic = "plant/nowhere" if self.is_silent else "plant/state"
        self._client.publish(topic, json.dumps(self._plant.points()), 1).wait_for_publish(5)
        while not self._commands.empty():
            message = self._commands.get()
            self._plant.write(message.topic.split("/")[-1], float(message.payload))

    @staticmethod
    def entries(plant):
        """Of its points file."""
        read = [*plant.sensors, plant.demand, "enable"]
        written = [*plant.commands, "heartbeat"]
        return [
            "[read]",
            *(f'{name} = {{ address = "plant/state", key = "{name}" }}' for name in read),
            "[write]",
            *(f'{name} = {{ address = "plant/set/{name}" }}' for name in written),
            "[fallback]",
            "heartbeat = 0",
        ]

    def close(self):
        self._client.disconnect()
        self._client.loop_stop()
