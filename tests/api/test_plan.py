import json
import threading

import httpx
import jsonschema
import pytest

import coldloop
from coldloop._runs.local_service import local_service
from validation.support import UNCOMPILED

pytestmark = pytest.mark.slow

FORECAST = {
    "time": ["2026-06-01T14:00+02:00", "2026-06-01T15:00+02:00", "2026-06-01T16:00+02:00"],
    "outdoor_c": [27, 28, 27],
    "price_per_kwh": [0.22, -0.02, 0.36],
}


@pytest.fixture(scope="module")
def http():
    with (
        local_service(["--plant", "cold-store"], UNCOMPILED) as service,
        httpx.Client(base_url=service.url, trust_env=False, timeout=120) as client,
    ):
        yield client


def test_a_plan_is_pythons_and_other_requests_are_answered_meanwhile(http):
    replies = []
    asking = threading.Thread(
        target=lambda: replies.append(http.post("/plan", json=FORECAST | {"load_c": 3}))
    )
    asking.start()
    assert http.post("/pnmpc-step", json={}).json()["status"] == "bad_input"
    assert not replies
    asking.join()
    reply, own = replies[0].json(), coldloop.plan(FORECAST, "cold-store", load_c=3)
    promised = http.get("/openapi.json").json()["paths"]["/plan"]["post"]["responses"]["200"]
    jsonschema.validate(reply, promised["content"]["application/json"]["schema"])
    assert reply["cost"] == pytest.approx(own.cost, rel=1e-4)
    assert [each["time"] for each in reply["steps"]] == [each.time for each in own.steps]


@pytest.mark.parametrize(
    ("changes", "code", "words"),
    [
        ({"load_c": None}, 422, "load_c is missing"),
        ({"outdoor_c": 20}, 422, "expected a list"),
        ({"outdoor_c": [20, "warm", [1]]}, 422, "row 2: outdoor_c"),
        ({"time": ["2026-06-01T14:00", 5, None]}, 422, "row 2: time"),
        ({"time": list(range(10_001))}, 422, "10000"),
        ({"time": list(range(100_000))}, 413, "too large"),
    ],
)
def test_a_bad_forecast_is_named(http, changes, code, words):
    response = http.post("/plan", content=json.dumps(FORECAST | {"load_c": 3} | changes))
    assert response.status_code == code
    assert words in response.json()["message"]
