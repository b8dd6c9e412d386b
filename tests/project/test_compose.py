"""The compose file's own commands, as plain processes on loopback with a real nginx."""

import os
import shutil
import subprocess
import sys
from contextlib import ExitStack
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


@pytest.mark.skipif(not shutil.which("nginx", path=SEARCH), reason="needs nginx")
def test_control_goes_on_unchanged_when_a_replica_is_killed(tmp_path, monkeypatch):
    for name, value in {
        "COLDLOOP_TOKEN": "secret",
        "PATH": SEARCH,
        "no_proxy": "127.0.0.1",
    }.items():
        monkeypatch.setenv(name, value)
    ports = {name: free_port() for name in ("service-a", "service-b", "proxy")}
    url = f"http://127.0.0.1:{ports['proxy']}"

    def local(text, port=0):
        for old, new in (
            ("/tmp/", f"{tmp_path}/"),
            ("/etc/coldloop/", f"{tmp_path}/"),
            ("0.0.0.0", "127.0.0.1"),
            ("listen 8080", f"listen {url.removeprefix('http://')}"),
            ("http://proxy:8080", url),
            *((f"{name}:8000", f"127.0.0.1:{each}") for name, each in ports.items()),
        ):
            text = text.replace(old, new)
        return text.replace("8000", str(port)) if port else text

    (tmp_path / "nginx.conf").write_text(local((ROOT / "deploy/nginx.conf").read_text()))
    with ExitStack() as stack:
        processes = {}
        for name, port in ports.items():
            words = SERVICES[name].get("command") or SERVICES[name]["entrypoint"]
            command = [local(word, port * (name != "proxy")) for word in words]
            processes[name] = stack.enter_context(
                subprocess.Popen(command, stdout=subprocess.DEVNULL)
            )
            stack.callback(processes[name].terminate)
            assert wait_until_ready(f"http://127.0.0.1:{port}", processes[name])
        check = SERVICES["service-a"]["healthcheck"]["test"][1:]
        subprocess.run([local(word, ports["service-a"]) for word in check], check=True)
        assert httpx.post(f"{url}/optimize", content=b" " * 50_000).json()["status"] == "too_large"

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

        processes["service-b"].kill()
        assert subprocess.run(plant).returncode != 0
