import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import pytest

import coldloop
from coldloop._runs.local_service import local_service
from coldloop.api.client import Client
from coldloop.api.examples import cycle_examples
from validation.support import INPUTS, UNCOMPILED, cli, plant

STEP = cycle_examples(coldloop.load_plant())["/pnmpc-step"]
TOKEN = "s3cret-t0ken"


def client(url, **headers):
    return httpx.Client(base_url=url, trust_env=False, headers=headers, timeout=60)


def test_with_a_token_every_call_needs_it_is_logged_without_it_and_can_be_replayed(http):
    with local_service(environment=UNCOMPILED | {"COLDLOOP_TOKEN": TOKEN}) as (url, process, log):
        for offered, code in ((b"", 401), (b"Bearer wr\xf6ng", 401), (f"Bearer {TOKEN}", 200)):
            with client(url, Authorization=offered) as guarded:
                response = guarded.post("/pnmpc-step", json=STEP)
                assert (response.status_code, response.json()["valid"]) == (code, code == 200)
                assert [guarded.get(r).status_code for r in ("/plants", "/health")] == [code, 200]
                metrics = guarded.get("/metrics")
                assert metrics.status_code == code
        assert (
            'coldloop_calls_total{plant="seville",route="/pnmpc-step",status="ok"} 1.0'
            in metrics.text
        )
        process.terminate()
        assert process.wait(30) == 0
        text = log.read_text()
    assert TOKEN not in text
    assert "Traceback" not in text
    lines = [json.loads(line) for line in text.splitlines() if line.startswith("{")]
    assert [line["reply"]["status"] for line in lines] == ["unauthorized", "unauthorized", "ok"]
    replayed = http.post(lines[-1]["route"], content=lines[-1]["request"]).json()
    assert lines[-1]["reply"].items() <= replayed.items()


def test_it_does_not_listen_beyond_loopback_without_a_token():
    done = cli("serve", "--host", "0.0.0.0", env=os.environ | {"COLDLOOP_TOKEN": ""})
    assert (done.returncode, "COLDLOOP_TOKEN" in done.stderr) == (2, True)


def test_a_late_step_holds_the_inputs_and_two_workers_count_together():
    with local_service(["--deadline-s", "1e-6", "--workers", "2"], UNCOMPILED) as (url, *_):
        for _ in range(6):
            with client(url) as http:
                reply = http.post("/pnmpc-step", json=STEP | {"compressor_speed_hz": 55}).json()
        with client(url) as http:
            assert 'status="failed"} 6.0' in http.get("/metrics").text
    assert (reply["valid"], reply["status"]) == (False, "failed")
    assert ([reply[name] for name in INPUTS], "deadline" in reply["message"]) == (
        [50, STEP["valve_opening_pct"]],
        True,
    )


def test_huge_and_deep_bodies_are_refused(http):
    def endless():
        yield from [b" " * 65536] * 320

    for content, code in (
        (b" " * 20_000_000, 413),
        (endless(), 413),
        (b"[" * 10_000, 422),
        (b'{"a":' * 3000, 422),
    ):
        response = http.post("/optimize", content=content)
        assert (response.status_code, response.json()["valid"]) == (code, False)


def test_a_flood_of_optimisations_is_shed_and_never_blocks_control(url):
    with client(url) as http, ThreadPoolExecutor(40) as pool:
        flood = [pool.submit(http.post, "/optimize", json={"cooling_w": 5000}) for _ in range(120)]
        while not all(each.done() for each in flood):
            assert http.post("/pnmpc-step", json=STEP).json()["status"] == "ok"
            assert http.get("/health").status_code == 200
        assert {each.result().json()["status"] for each in flood} == {"infeasible", "busy"}
        assert http.post("/optimize", json={"cooling_w": 600}).status_code == 200


@pytest.mark.filterwarnings("ignore")
@pytest.mark.slow
def test_schemathesis_finds_no_server_error_and_no_reply_off_its_schema(url, tmp_path):
    checks = (
        "not_a_server_error,status_code_conformance,content_type_conformance,"
        "response_schema_conformance"
    )
    command = [Path(sys.executable).with_name("schemathesis"), "run", f"{url}/openapi.json"]
    options = [
        "--checks",
        checks,
        "--max-examples",
        "60",
        "--seed",
        "1",
        "--suppress-health-check",
        "all",
    ]
    environment = os.environ | {"no_proxy": "127.0.0.1"}
    done = subprocess.run(
        [*command, *options], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout[-3000:]


def test_a_service_that_stops_answering_is_no_fault_of_the_input():
    with local_service(environment=UNCOMPILED | {"COLDLOOP_TOKEN": "voilà"}) as (url, process, _):
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("COLDLOOP_TOKEN", "voilà")
            caller = Client(url)
        assert caller.plant()["name"] == "seville"
        process.kill()
        process.wait()
        with pytest.raises(coldloop.NoSolutionError, match="stopped answering"):
            caller.plant()


@pytest.mark.long
def test_two_workers_serve_a_thousand_plants(tmp_path):
    options = ["--workers", "2"]
    for number in range(1000):
        coldloop.save_plant(
            plant().changed({"name": f"site {number}"}), tmp_path / f"{number}.toml"
        )
        options += ["--plant", str(tmp_path / f"{number}.toml")]
    with local_service(options, UNCOMPILED) as (url, _, log):
        for number in range(0, 1000, 37):
            with client(url) as http:
                reply = http.post("/pnmpc-step", json=STEP | {"plant": f"site {number}"}).json()
            assert reply["status"] == "ok"
        assert (
            log.read_text().count("Started server process") == 2 and "died" not in log.read_text()
        )
