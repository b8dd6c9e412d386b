"""The compose file's own commands, as plain processes on loopback with a real nginx."""

import os
import re
import shutil
import socket
import socketserver
import struct
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import httpx
import pytest
from ruamel.yaml import YAML

import coldloop
from coldloop._runs.local_service import free_port, wait_until_ready
from validation.support import ROOT

COMPOSE = ROOT / "docker-compose.yml"
SERVICES = YAML(typ="safe").load(COMPOSE)["services"]
SEARCH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"])


def test_the_file_is_valid_and_every_container_is_locked_down():
    command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    subprocess.run([*command, COMPOSE], check=True)
    assert all(each["read_only"] and each["cap_drop"] == ["ALL"] for each in SERVICES.values())


def test_the_file_that_holds_the_token_goes_into_no_commit_and_no_image():
    assert ".env" in (ROOT / ".gitignore").read_text().split()
    assert "**/.env" in (ROOT / ".dockerignore").read_text().split()


@contextmanager
def name_server(addresses):
    """Answers A queries from a dictionary, as Docker's does. Gives its port."""

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            query, sender = self.request
            address = addresses.get(query[13 : 13 + query[12]].decode())
            head = struct.pack(">5H", 0x8180 if address else 0x8183, 1, bool(address), 0, 0)
            answer = struct.pack(">3HIH", 0xC00C, 1, 1, 600, 4) + socket.inet_aton(address or "0")
            sender.sendto(
                query[:2] + head + query[12:] + (answer if address else b""), self.client_address
            )

    with socketserver.UDPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("nginx", path=SEARCH), reason="needs nginx")
def test_control_goes_on_unchanged_when_a_replica_is_killed_or_moves(tmp_path, monkeypatch):
    monkeypatch.setenv("COLDLOOP_TOKEN", "secret")
    monkeypatch.setenv("PATH", SEARCH)
    addresses, port, outer = (
        {"service-a": "127.0.0.1", "service-b": "127.0.0.3"},
        free_port(),
        free_port(),
    )
    url, processes = f"http://127.0.0.1:{outer}", {}

    def local(text, host="127.0.0.1"):
        for old, new in (
            ("/tmp/", f"{tmp_path}/"),
            ("/etc/coldloop/", f"{tmp_path}/"),
            ("0.0.0.0", host),
            ("127.0.0.11", f"127.0.0.1:{names}"),
            ("listen 8080", "listen 127.0.0.1:8080"),
            ("proxy:8080", "127.0.0.1:8080"),
        ):
            text = text.replace(old, new)
        return re.sub(
            r"\b80[08]0\b", lambda found: str(port if found[0] == "8000" else outer), text
        )

    def start(name):
        host, words = (
            addresses.get(name),
            SERVICES[name].get("command") or SERVICES[name]["entrypoint"],
        )
        command = [local(word, host or "") for word in words]
        processes[name] = stack.enter_context(subprocess.Popen(command, stdout=subprocess.DEVNULL))
        stack.callback(processes[name].terminate)
        assert wait_until_ready(f"http://{host}:{port}" if host else url, processes[name])

    def calls(path):
        text = http.get(path).text
        return sum(map(float, re.findall(r"^coldloop_calls_total.* (\S+)$", text, re.MULTILINE)))

    with ExitStack() as stack:
        names = stack.enter_context(name_server(addresses))
        token = {"Authorization": "Bearer secret"}
        http = stack.enter_context(httpx.Client(base_url=url, headers=token, trust_env=False))
        (tmp_path / "nginx.conf").write_text(local((ROOT / "deploy/nginx.conf").read_text()))
        for name in ("service-a", "service-b", "proxy"):
            start(name)
        dead_proxy = {"PATH": SEARCH, "http_proxy": f"http://127.0.0.1:{free_port()}"}
        for name in ("service-a", *(["proxy"] if shutil.which("wget") else [])):
            check = SERVICES[name]["healthcheck"]["test"][1:]
            subprocess.run([local(word) for word in check], check=True, env=dead_proxy)
        for route in ("/optimize", "/pnmpc-step"):
            assert http.post(route, content=b" " * 50_000).json()["status"] == "too_large"

        for _ in range(41):
            assert http.post("/optimize", json={"cooling_w": 600}).json()["valid"]
        each = [calls(f"/metrics/{name}") for name in addresses]
        assert sum(each) == 41 and min(each) > 0
        assert {calls("/metrics") for _ in range(10)} == {each[0]}

        plant = [local(word) for word in SERVICES["plant"]["command"]]
        assert subprocess.run(plant).returncode == 0

        def run(progress=None):
            start = {"compressor_speed_hz": 38, "charge_kg": 0.377}
            options = {"cooling_w": 600, "minutes": 4, "start": start, "progress": progress}
            return coldloop.loop(tmp_path / "plant.fmu", url, **options).run

        calm, upset = run(), run(lambda part: part > 0.1 and processes["service-a"].kill())
        assert processes["service-a"].wait(10) < 0
        assert (calm.valve_opening_pct == upset.valve_opening_pct).all()
        assert (calm.cop == upset.cop).all()
        assert http.get("/metrics").json()["status"] == "busy"

        processes["service-b"].kill()
        del addresses["service-b"]
        assert subprocess.run(plant).returncode != 0
        assert http.post("/pnmpc-step", json={}).json()["status"] == "busy"

        addresses["service-a"] = "127.0.0.4"
        start("service-a")
        time.sleep(3)  # for nginx's last look-up to lapse
        assert (run().cop == calm.cop).all()


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd")
def test_systemd_takes_the_unit_for_connect(tmp_path):
    text = (ROOT / "deploy/coldloop-connect@.service").read_text()
    unit = tmp_path / "coldloop-connect@chiller.service"
    unit.write_text(text.replace("/opt/coldloop/bin", str(Path(sys.executable).parent)))
    done = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert done.returncode == 0 and unit.name not in done.stderr, done.stderr
