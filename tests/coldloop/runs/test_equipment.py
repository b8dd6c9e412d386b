"""The main job on a heat pump, with a variable speed and with a fixed one."""

import fmpy
import pytest

import coldloop
from coldloop._runs.local_service import local_service
from validation.support import INPUTS, MEASURED, UNCOMPILED, pick

HEAT_PUMP = coldloop.load_plant("heat-pump")
WORSE = {"evaporator.ua_two_phase_w_k": 850.0}


@pytest.mark.parametrize(
    "speeds", [(20, 90), pytest.param((80, 80), marks=pytest.mark.long)], ids=["variable", "fixed"]
)
def test_the_service_holds_a_heat_pumps_fmu(speeds, tmp_path):
    plant = HEAT_PUMP.changed({"limits.compressor_speed_hz": speeds})
    coldloop.save_plant(plant, tmp_path / "plant.toml")
    fmu = coldloop.export_fmu(tmp_path / "plant.fmu", plant, "smb")
    with local_service(["--plant", str(tmp_path / "plant.toml")], UNCOMPILED) as (url, *_):
        result = coldloop.loop(fmu, url, heating_w=6500, minutes=15, site="ordinary", start=WORSE)
    best = coldloop.optimize(plant.changed(WORSE), heating_w=6500, goal="reachable")
    assert (result.status, result.kpis.settling_time_s < 300) == ("ok", True)
    assert result.run.heating_w[-1] == pytest.approx(best.heating_w, rel=0.015)
    assert result.kpis.final_heating_cop == pytest.approx(best.heating_cop, rel=0.01)


def test_a_heat_pumps_controller_fmu_moves_as_python_does(tmp_path):
    cycle = coldloop.optimize(HEAT_PUMP, heating_w=5000, goal="reachable")
    told = pick(cycle, (*MEASURED, "condenser_secondary_out_c")) | {"setpoint_heating_w": 6000}
    move = coldloop.Controller(HEAT_PUMP).step(**told, **pick(cycle, INPUTS))
    fmu = coldloop.export_fmu(tmp_path / "controller.fmu", HEAT_PUMP, "controller")
    first = {f"initial_{name}": getattr(cycle, name) for name in INPUTS}
    last = fmpy.simulate_fmu(str(fmu), stop_time=5, output_interval=5, start_values=told | first)[
        -1
    ]
    assert [last[name] for name in INPUTS] == pytest.approx(list(pick(move, INPUTS).values()))
    assert move.compressor_speed_hz > cycle.compressor_speed_hz + 1
