"""`connect` with a forecast, on an emulated tank."""

import numpy as np
import pytest
from playwright.sync_api import expect

import coldloop
from coldloop._field.trends import Trends
from coldloop._runs.local_service import free_port
from coldloop.api.view import live_view
from validation.trials import plans
from validation.trials.field import HOST

pytestmark = pytest.mark.slow

CHEAP_THEN_DEAR = {
    "time": 1200.0 * np.arange(12),
    "outdoor_c": np.full(12, 24.0),
    "load_gain_w": np.full(12, 5e3),
    "price_per_kwh": [0.05] + [0.5] * 11,
}


@pytest.fixture
def tank(rig):
    return rig("modbus", "tank-chiller", load_gain_w=5e3)


def test_control_charges_the_tank_while_power_is_cheap_and_the_view_shows_it(
    tank, tmp_path, browser
):
    low, high = coldloop.load_plant("tank-chiller").limits.load_c
    tank.start("control", forecast=plans.written(CHEAP_THEN_DEAR, tmp_path / "forecast.csv"))
    trends, port = Trends(tank.connection, "control"), free_port()
    tank.run(1400, each=trends.add)  # its timers keep it off for the first 600 s
    loads = [row["load_c"] for row in tank.rows]
    assert low - 0.3 < min(loads) < loads[0] - 1
    assert max(loads) < high + 0.3
    assert tank.rows[-1]["compressor_speed_hz"] == 0
    with live_view(trends.now, HOST, port, allow_no_token=False), browser.new_page() as page:
        page.goto(f"http://{HOST}:{port}/")
        expect(page.locator("#plan polyline.reachable")).to_be_visible()
        expect(page.locator("#message")).to_contain_text("It follows the plan.")


def test_a_plant_with_only_meters_follows_through_its_own_thermostat(tank, tmp_path):
    path = plans.written(CHEAP_THEN_DEAR, tmp_path / "forecast.csv")
    fixed = tank.demand
    tank.leave_only_meters()
    tank.start("supervise", forecast=path)
    trends = Trends(tank.connection, "supervise")
    tank.run(400, each=lambda report: pytest.fail(why) if (why := trends.add(report)) else None)
    assert {name for _, name, _ in tank.written} == {"setpoint_load_c"}
    assert tank.demand < fixed - 0.5

    path.write_text("half a fi")
    tank.run(10)
    assert tank.demand == fixed
    assert "the fixed setpoint holds" in tank.rows[-1]["report"].message


def test_watching_only_meters_reads_them_and_writes_nothing(tank):
    tank.leave_only_meters()
    tank.start("watch")
    tank.run(20)
    assert tank.rows[-1]["report"].status == "ok"
    assert tank.rows[-1]["report"].readings["total_power_w"] > 0
    assert not tank.written
