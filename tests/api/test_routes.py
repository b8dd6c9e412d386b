import json
import re
from html import unescape

import httpx
import jsonschema
import pytest

import coldloop
from coldloop._runs.local_service import local_service
from coldloop._studies.paper import INITIAL_POINTS
from validation.support import INPUTS, MEASURED, UNCOMPILED, pick, slow


@pytest.fixture(scope="module")
def step():
    cycle = coldloop.steady_cycle(**INITIAL_POINTS["IP1"])
    return pick(cycle, (*MEASURED, *INPUTS)) | {"setpoint_cooling_w": 600}


def post(http, route, body):
    """The code and the reply, which must be what the OpenAPI document promises."""
    response = http.post(route, content=body if isinstance(body, str) else json.dumps(body))
    promised = http.get("/openapi.json").json()["paths"][route]["post"]["responses"]
    schema = promised[str(response.status_code)]["content"]["application/json"]["schema"]
    jsonschema.validate(response.json(), schema)
    return response.status_code, response.json()


def test_optimize_gives_what_python_gives(http):
    code, reply = post(http, "/optimize", {"cooling_w": "450", "ambient_c": " 30 "})
    best = coldloop.optimize(cooling_w=450, ambient_c=30)
    assert (code, reply["valid"], reply["cop"]) == (200, True, best.cop)
    assert reply["active_limits"] == "compressor_speed_hz,condenser_pressure_bara"


def test_a_request_picks_its_plant_by_name(http):
    assert [each["name"] for each in http.get("/plants").json()["plants"]] == ["seville", "chiller"]
    assert post(http, "/optimize", {"cooling_w": 6000, "plant": "chiller"})[0] == 200


def test_an_impossible_demand_gets_the_feasible_range(http):
    code, reply = post(http, "/optimize", {"cooling_w": 900})
    assert (code, reply["valid"], reply["status"]) == (422, False, "infeasible")
    assert reply["min_cooling_w"] < 600 < reply["max_cooling_w"] < 900
    assert "compressor_speed_hz is at its upper limit of 50" in reply["message"]


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ({"cooling_w": 600, "evaporator_secondary_flow_kg_s": -1}, "flow_kg_s = -1"),
        ({"cooling_w": 600, "condenser_secondary_flow_kg_s": 0}, "flow_kg_s = 0"),
        ({"cooling_w": 600, "ambient": 3}, "did you mean ambient_c"),
        ({"cooling_w": 600, "ambient_c": None}, "ambient_c"),
        ({"cooling_w": 600, "goal": "best"}, "goal = 'best'"),
        ({"cooling_w": 600, "charge_kg": 0.4}, "reachable"),
        ({"cooling_w": 600, "plant": "../plants/seville.toml"}, "not served"),
        ({"cooling_w": 600, "evaporator_secondary_out_c": -22}, "exactly one"),
        ({"cooling_w": True}, "cooling_w = True"),
        ({"cooling_w": "6,00"}, "cooling_w = '6,00'"),
        ({"cooling_w": "nan"}, "cooling_w = 'nan'"),
        ({"cooling_w": [600]}, "cooling_w is nested"),
        ({"\ud800": 1}, "not a known key"),
        ({}, "exactly one"),
        ('{"cooling_w": NaN}', "cooling_w = nan"),
        ('{"cooling_w": 1e999}', "cooling_w = inf"),
        ('{"cooling_w": 600, "cooling_w": 700}', "twice"),
        ("[600]", "flat JSON object"),
        ("{cooling_w: 600}", "not valid JSON"),
    ],
)
def test_bad_input_is_named(http, body, words):
    code, reply = post(http, "/optimize", body)
    assert (code, reply["valid"], reply["status"]) == (422, False, "bad_input")
    assert words in reply["message"]


def test_the_url_may_name_the_plant_but_nothing_else(http):
    def ask(query, **body):
        return http.post(f"/optimize?{query}", json={"cooling_w": 6000} | body).json()

    assert ask("plant=chiller&_=17")["cop"] == ask("", plant="chiller")["cop"]
    assert "given twice" in ask("plant=chiller", plant="seville")["message"]
    assert "given twice" in ask("plant=chiller&plant=seville")["message"]
    for query in ("Plant=chiller", "goal=reachable"):
        assert "not allowed in the URL" in ask(query, plant="chiller")["message"]


@pytest.mark.parametrize("lost", ["unavailable", "Unknown", "nan", "", float("nan")])
def test_a_word_for_a_lost_sensor_is_bridged_as_null_is(http, step, lost):
    going = step | {"state": post(http, "/pnmpc-step", step)[1]["state"]}
    (code, reply), (_, wanted) = (
        post(http, "/pnmpc-step", going | {"superheat_k": each}) for each in (lost, None)
    )
    assert (code, reply["status"], reply["state"]) == (200, "degraded", wanted["state"])
    assert post(http, "/pnmpc-step", going | {"setpoint_cooling_w": lost})[0] == 422


@pytest.mark.parametrize("route", ["/pnmpc-step", "/supervise"])
def test_a_valve_just_past_its_end_is_at_its_end(http, step, route):
    (code, reply), (_, wanted) = (
        post(http, route, step | {"valve_opening_pct": each}) for each in (100.3, 100)
    )
    assert (code, reply["state"]) == (200, wanted["state"])
    assert reply["message"].endswith("100.3 was taken as 100.")


def test_a_probe_may_ask_for_health_with_head(http):
    assert (http.head("/health").status_code, http.head("/health").content) == (200, b"")


def test_a_step_over_http_is_the_step_in_process(http, step):
    state = ""
    for _ in range(3):
        expected = coldloop.Controller().step(**step, state=state)
        code, reply = post(
            http, "/pnmpc-step", {k: str(v) for k, v in step.items()} | {"state": state}
        )
        names = (*INPUTS, "state", "charge_kg")
        assert (code, {name: reply[name] for name in names}) == (200, pick(expected, names))
        state = reply["state"]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"setpoint_cooling_w": None}, "no setpoint"),
        ({"setpoint_evaporator_secondary_out_c": -22}, "is not a target"),
        ({"setpoint_condenser_pressure_bara": 15}, "is not a target"),
        ({"valve_opening_pct": 120}, "valve_opening_pct = 120"),
        ({"compressor_speed_hz": None}, "compressor_speed_hz is missing"),
        ({"weight_valve_opening": -1}, "weight_valve_opening = -1"),
        ({"super_heat_k": 5}, "did you mean superheat_k"),
        ({"state": 7}, "state"),
    ],
)
def test_a_bad_step_is_named(http, step, change, words):
    code, reply = post(http, "/pnmpc-step", step | change)
    assert (code, reply["valid"]) == (422, False)
    assert words in reply["message"]


def test_a_heavier_weight_on_a_move_makes_it_smaller(http, step):
    light, heavy = (
        post(http, "/pnmpc-step", step | {"weight_valve_opening": w})[1] for w in (1, 1e5)
    )
    assert 44.36 < heavy["valve_opening_pct"] < 44.5 < light["valve_opening_pct"]


@pytest.mark.parametrize("path", ["/", "/docs", "/_page/page.js", "/_page/signals.js"])
def test_a_page_comes_with_its_security_policy(http, path):
    response = http.get(path)
    assert (response.status_code, "content-security-policy" in response.headers) == (200, True)


@pytest.mark.parametrize(
    "name", [slow("house"), pytest.param("tandem-chiller", marks=pytest.mark.long)]
)
def test_each_example_in_the_docs_is_answered_whatever_the_default_plant(name):
    with (
        local_service(["--plant", name], UNCOMPILED) as service,
        httpx.Client(base_url=service.url, trust_env=False, timeout=120) as http,
    ):
        found = re.findall(r"POST (\S+)</h2>.*?<pre>(.*?)</pre>", http.get("/docs").text, re.DOTALL)
        replies = {route: http.post(route, content=unescape(body)).json() for route, body in found}
    assert len(replies) == 5
    assert {route: each["message"] for route, each in replies.items() if not each["valid"]} == {}
