"""The simulated site, against the closed forms of its parts."""

import math
from dataclasses import replace

import CoolProp.CoolProp as cp
import numpy as np
import pytest

import coldloop
from coldloop.core.plants.site import SITES, Site
from coldloop.core.sites.simulated_site import SimulatedSite
from validation.support import inputs, plant

OUTLET = "evaporator_secondary_out_c"
LOW = "evaporator_pressure_bara"
INLET = "condenser_secondary_in_c"
VALVE = "valve_opening_pct"


class Scripted:
    """A plant whose signals do as they are told, and which may have some rise steadily."""

    def __init__(self, **rates):
        self.now, self.rates = vars(coldloop.Simulation(**inputs(38, 48)).sample()).copy(), rates

    def read(self):
        return self.now.copy()

    def step(self, step_s, changes):
        self.now |= changes
        for name, rate in (self.rates | {"time_s": 1}).items():
            self.now[name] += rate * step_s


def behind(site, seed=0, **rates):
    return SimulatedSite(Scripted(**rates), site, "R404A", seed)


def test_a_temperature_lags_and_is_late_and_a_pressure_is_only_late():
    site = behind(Site(temperature_lag_s=25, delay_s=10), **{OUTLET: 0.01, LOW: 0.001})
    first = site.readings()
    for time in range(5, 100, 5):
        site.step(5, {INLET: first[INLET] + 3})
        read, seen = site.readings(), max(time - 10, 0)
        part = 1 - math.exp(-seen / 25)
        assert [read[name] - first[name] for name in (INLET, OUTLET, LOW)] == pytest.approx(
            [3 * part, 0.01 * (seen - 25 * part), 0.001 * seen], abs=1e-9
        )


def test_superheat_reads_below_zero_when_the_pressure_outruns_the_probe():
    site = behind(Site(temperature_lag_s=600), **{LOW: 0.1})
    before = site.truth
    site.step(10, {})
    dews = [cp.PropsSI("T", "P", 1e5 * each[LOW], "Q", 1, "R404A") for each in (before, site.truth)]
    expected = before["superheat_k"] - (dews[1] - dews[0])
    assert expected < 0 < site.truth["superheat_k"]
    assert site.readings()["superheat_k"] == pytest.approx(expected, abs=0.2)


def test_the_noise_has_its_size_and_follows_its_seed():
    noisy = Site(temperature_noise_k=0.06, pressure_noise_bar=0.005)
    site = behind(noisy)
    draws = [site.readings() for _ in range(3000)]
    spreads = [np.std([each[name] for each in draws]) for name in (INLET, OUTLET, LOW)]
    assert spreads == pytest.approx([0.06, 0.02, 0.005], rel=0.05)
    assert behind(noisy).readings() == draws[0] != behind(noisy, seed=1).readings()


def test_the_valve_loses_its_dead_band_at_each_turn_and_then_lags():
    site = behind(Site(valve_backlash_pct=1))
    reached = [site.step(5, {VALVE: told})[VALVE] for told in (48.4, 50, 49.2, 48, 48.9)]
    assert reached == pytest.approx([48, 49.5, 49.5, 48.5, 48.5])
    lagging = behind(Site(valve_lag_s=3)).step(5, {VALVE: 49})[VALVE]
    assert lagging == pytest.approx(49 - 3 / 5 * (1 - math.exp(-5 / 3)))


def test_a_site_is_kept_in_the_plant_file_with_what_it_leaves_out(tmp_path):
    for site in (SITES["slow"], SITES["ideal"], Site(delay_s=12), Site()):
        coldloop.save_plant(replace(plant(), site=site), tmp_path / "plant.toml")
        assert coldloop.load_plant(tmp_path / "plant.toml").site == site
    with pytest.raises(coldloop.InputError, match=r"site\.delay_s = -1 .* 0 to 300"):
        plant().changed({"site.delay_s": -1})
