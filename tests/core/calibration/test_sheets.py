"""Plants from makers' tables, and their ratings."""

import json
from functools import cache

import numpy as np
import pytest

import coldloop
from coldloop.core.optimisation.demand import demand_of
from coldloop.core.optimisation.practice import USUAL_SUPERHEAT, ordinary_running
from coldloop.core.plants.plant import conditions_with
from validation.support import ROOT, cli

SHEET = ROOT / "examples/heat_pump_sheet.csv"
AIR, WATER_IN, WATER_OUT = (
    "evaporator_secondary_in_c",
    "condenser_secondary_in_c",
    "condenser_secondary_out_c",
)
ROW = {AIR: 2, WATER_OUT: 35, "heating_w": 4000, "system_cop": 4}


@cache
def fitted():
    return coldloop.fit_sheet(SHEET, refrigerant="R290")


@pytest.mark.parametrize("heat", [600, 5000])
def test_a_row_takes_what_the_optimisers_ordinary_policy_does(heat):
    plant, given = coldloop.load_plant("house"), {AIR: 7, WATER_IN: 30}
    conditions = conditions_with(plant, given)
    demand = demand_of(plant, conditions, {"heating_w": heat})
    (point,) = coldloop.rate([given | {"heating_w": heat}], plant).points
    assert point.mean_power_w == pytest.approx(
        ordinary_running(plant, conditions, demand, USUAL_SUPERHEAT, {}).power, rel=2e-3
    )
    assert (point.run_fraction < 1, point.message) == (heat == 600, "")


def test_an_outlet_gives_what_its_inlet_does():
    inlet = 35 - 5000 / (0.3828 * 4180)
    rows = [
        {AIR: 2, WATER_OUT: 35, "heating_w": 5000},
        {AIR: 2, WATER_IN: inlet, "heating_w": 5000},
    ]
    one, other = coldloop.rate(rows, "heat-pump").points
    assert one.system_cop == pytest.approx(other.system_cop, rel=1e-3)


def test_a_row_beyond_its_capacity_gets_the_most_and_then_the_heater():
    plant, row = coldloop.load_plant("house"), ROW | {"heating_w": 12e3}
    (short,) = coldloop.rate([row], plant).points
    assert (short.compressor_speed_hz, "gives only" in short.message) == (90, True)
    (met,) = coldloop.rate([row], plant.changed({"load.backup_heater_w": 9e3})).points
    assert met.mean_power_w == pytest.approx(short.mean_power_w + 12e3 - short.heat_w)


@pytest.mark.slow
def test_frost_lowers_a_rating():
    dry, damp = coldloop.rate([ROW, ROW | {"evaporator_dew_point_c": 1}], "house").points
    assert 0.8 < damp.system_cop / dry.system_cop < 0.99


def test_a_sheet_predicts_rows_of_a_plant_that_was_not_made_from_it():
    places = [
        (-7, 34, 5000),
        (7, 27, 2500),
        (2, 42, 3500),
        (12, 30, 1200),
        (-7, 52, 4500),
        (2, 30, 3500),
        (7, 36, 2500),
    ]
    rows = [dict(zip((AIR, WATER_OUT, "heating_w"), each, strict=True)) for each in places]
    true = [each.system_cop for each in coldloop.rate(rows, "house").points]
    sheet = [row | {"system_cop": cop} for row, cop in zip(rows[:5], true, strict=False)]
    plant = coldloop.fit_sheet(sheet, refrigerant="R290").plant
    assert [p.system_cop for p in coldloop.rate(rows[5:], plant).points] == pytest.approx(
        true[5:], rel=0.07
    )


def test_a_season_has_every_hour_and_its_scop_lies_among_its_cops():
    rating = coldloop.rate(plant=fitted().plant, standard="en14825", outlet_c=55, design_w=9000)
    assert [each.heat_w for each in rating.points] == pytest.approx(
        9000 * np.arange(26, 0, -1) / 26, rel=1e-3
    )
    assert rating.points[0].backup_heating_w > 0
    assert rating.points[8].system_cop < rating.scop < rating.points[16].system_cop


@pytest.mark.slow
def test_one_row_of_a_chiller_gives_a_plant_with_an_iplv_and_a_seer():
    row = {
        "evaporator_secondary_out_c": 6.67,
        WATER_IN: 35,
        "cooling_w": 50e3,
        "total_power_w": 16e3,
    }
    fit = coldloop.fit_sheet([row], refrigerant="R290")
    assert abs(fit.cop_errors[0]) < 0.04
    rating = coldloop.rate(plant=fit.plant, standard="ahri550", design_w=50e3)
    assert rating.iplv == pytest.approx(
        np.dot([0.01, 0.42, 0.45, 0.12], [p.system_cop for p in rating.points])
    )
    assert 50 / 16 < coldloop.rate(plant=fit.plant, standard="en14825", design_w=50e3).seer < 9
    assert coldloop.optimize(fit.plant, cooling_w=40e3, goal="reachable").system_cop > 3


@pytest.mark.parametrize(
    ("rows", "error", "words"),
    [
        ([], coldloop.InputError, "has 0 rows: expected 1 to 100"),
        ([ROW] * 101, coldloop.InputError, "has 101 rows"),
        ([ROW | {"cooling_w": 9}], coldloop.InputError, "exactly one of the columns"),
        (
            [ROW, {AIR: 2, "heating_w": 9, "system_cop": 3}],
            coldloop.InputError,
            "row 2 has no condenser",
        ),
        (
            [{AIR: 2, WATER_OUT: 35, "heating_w": 900}],
            coldloop.InputError,
            "row 1 has no system_cop",
        ),
        ([ROW | {"system_cop": 30}], coldloop.NoSolutionError, "no plant fits the table"),
    ],
)
def test_a_sheet_that_no_plant_fits_is_refused(rows, error, words):
    with pytest.raises(error, match=words):
        coldloop.fit_sheet(rows, refrigerant="R290")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "give either a table"),
        ({"points": [ROW], "standard": "en14825"}, "give either a table"),
        ({"standard": "en14825"}, "design_w is missing"),
        ({"standard": "en14825", "design_w": 5e3, "outlet_c": 90}, "outlet_c = 90 is not allowed"),
        ({"standard": "ahri550"}, "for a plant that chills a liquid"),
    ],
)
def test_what_cannot_be_rated_is_refused(options, words):
    with pytest.raises(coldloop.InputError, match=words):
        coldloop.rate(plant="heat-pump", **options)


@pytest.mark.slow
def test_the_command_gives_each_point_as_json(tmp_path):
    coldloop.save_plant(fitted().plant, path := tmp_path / "mine.toml")
    points = json.loads(cli("rate", SHEET, "--plant", path, "--json").stdout)["points"]
    stated = np.loadtxt(SHEET, delimiter=",", skiprows=1)[:, -1]
    assert [each["system_cop"] for each in points] / stated - 1 == pytest.approx(
        fitted().cop_errors, abs=1e-4
    )


@pytest.mark.slow
def test_a_condensing_units_table_gives_a_plant_that_meets_its_dew_points():
    """An invented unit at a fixed speed, with 45 % of Carnot's COP if it condenses 12 K above its air."""
    rows = [
        {
            "evaporating_c": cold,
            WATER_IN: air,
            "cooling_w": 4000 * np.exp(0.04 * (cold + 10) - 0.015 * (air - 32)),
            "system_cop": 0.45 * (273 + cold) / (air + 12 - cold),
        }
        for cold in (-20, -10, 0)
        for air in (27, 32, 43)
    ]
    fit = coldloop.fit_sheet(rows[::2], refrigerant="R449A", min_speed_hz=50, max_speed_hz=50)
    assert fit.plant.evaporator.auxiliary_power_w == 0
    rated = [each.system_cop for each in coldloop.rate(rows[1::2], fit.plant).points]
    assert np.abs(np.divide(rated, [each["system_cop"] for each in rows[1::2]]) - 1).mean() < 0.05
