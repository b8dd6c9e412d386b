import numpy as np
import pytest

from coldloop._reports.reproduce import papers_loop
from validation.trials import loops

OURS, *BASELINES = loops.CONTROLLERS


def test_the_kpis_of_a_run_are_its_integrals():
    run, kpis, _ = papers_loop("IP1", "fbff")
    closed = run.time_s >= 300
    sampled = np.trapezoid(run.compressor_power_w[closed], run.time_s[closed]) / 3.6e6
    assert kpis.compressor_energy_kwh == pytest.approx(sampled, rel=1e-3)
    assert kpis.valve_travel_pct >= run.valve_opening_pct[-1] - 44.36
    assert kpis.time_outside_limits_s == 0
