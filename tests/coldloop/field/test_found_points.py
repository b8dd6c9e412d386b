"""Points as real controllers have them, on the emulated plant."""

import re

import numpy as np
import pytest
from CoolProp.CoolProp import PropsSI

import coldloop
from validation.support import ROOT, mostly_slow, slow
from validation.trials.field import PROTOCOLS


def entry(rig, name):
    return next(each for each in rig.text.splitlines() if each.startswith(f"{name} = "))


def test_dew_points_and_a_speed_in_per_cent_do_for_control(rig):
    rig = rig("modbus")
    points, fluid = rig.plant.points, coldloop.load_plant(rig.name).refrigerant
    fastest = max(coldloop.load_plant(rig.name).limits.compressor_speed_hz)
    dews = {"evaporator_pressure_bara": "evaporating_c", "condenser_pressure_bara": "condensing_c"}

    def as_found():
        found = points()
        for name in dews:
            found[name] = round(PropsSI("T", "P", 1e5 * found[name], "Q", 1, fluid) - 273.15, 1)
        return found | {"compressor_speed_hz": 100 * found["compressor_speed_hz"] / fastest}

    rig.plant.points = as_found
    speed = entry(rig, "compressor_speed_hz")
    rig.start("control", *dews.items(), (speed, speed.replace(" }", ', unit = "%" }')))
    rig.scale_demand(1.1)
    rig.run(400)
    read, truth = rig.rows[-1]["report"].readings, rig.rows[-2]
    for name in (*dews, "compressor_speed_hz"):
        assert read[name] == pytest.approx(truth[name], rel=0.01)
    assert rig.connection.authority.hand_backs == 0
    assert rig.error_pct(rows=10) < 2


def test_a_coarse_kwh_counter_gives_the_mean_power_and_outlasts_a_reset(rig):
    rig = rig("modbus")
    power = entry(rig, "total_power_w")
    rig.start("watch", (power, power.replace(" }", ', unit = "kWh" }')))
    began, found = rig.plant.time, []
    for step in range(200):
        counted = (0 if step > 150 else 999) + 9e3 * (rig.plant.time - began) / 3.6e6
        rig.frozen["total_power_w"] = np.floor(10 * counted) / 10
        rig.run(5)
        found.append(rig.rows[-1]["report"].readings["total_power_w"])
    assert found[0] is None and found[151] is None
    assert found[125:150] == pytest.approx([9e3] * 25, abs=601)  # a step in its ten minutes
    assert min(each for each in found if each is not None) > 0


@pytest.mark.parametrize(
    "mode", [slow("control"), pytest.param("supervise", marks=pytest.mark.long)]
)
def test_the_tandem_chiller_is_run_with_no_opening(rig, mode):
    rig = rig("modbus", "tandem-chiller", load_gain_w=36e3, condenser_secondary_in_c=20)
    assert "valve_opening_pct" not in rig.text and "setpoint_superheat_k" not in rig.text
    rig.start(mode, ("timeout_s = 0.5", "timeout_s = 3"))
    rig.run(3600)
    stages = {row["compressors_running"] for row in rig.rows if row["compressor_speed_hz"]}
    assert (stages, rig.connection.authority.hand_backs) == ({1, 2}, 0)
    assert rig.rows[-1]["remote"]
    assert abs(rig.mean("load_c", 400) - rig.demand) < 1


@pytest.mark.parametrize("name", ["compressor_speed_hz", "valve_opening_pct"])
def test_control_of_a_persistent_point_is_refused(rig, name):
    rig = rig("modbus")
    written = [each for each in rig.text.splitlines() if each.startswith(name)][-1]
    edit = written, written.replace(" }", ", persistent = true }")
    with pytest.raises(
        coldloop.InputError, match=re.escape(f"[write] {name}") + ".* is persistent"
    ):
        rig.start("control", edit)
    rig.start("supervise", edit)


@pytest.mark.parametrize("protocol", mostly_slow(PROTOCOLS, ["modbus"]))
def test_a_points_file_that_the_first_release_wrote_still_controls_its_plant(rig, protocol):
    rig = rig(protocol, "air-chiller")
    rig.text = (ROOT / f"validation/stored/points-{protocol}.toml").read_text(encoding="utf-8")
    rig.start("control", ("port = 5020", f"port = {rig.port}"))
    rig.run(30)
    assert (rig.rows[-1]["report"].status, rig.rows[-1]["remote"]) == ("ok", True)
