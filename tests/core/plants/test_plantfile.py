import pytest

import coldloop
from coldloop.core.plants.plantfile import format_plant, parse_plant
from validation.support import PLANT_FILES, plant

TEXT = PLANT_FILES["seville"].read_text()


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("swept_volume_m3", "swept_volum_m3", ["compressor.swept_volum_m3", "swept_volume_m3?"]),
        ("[valve]", "[valv]", ["valv", "valve?"]),
        ('"R404A"', '"R404X"', ["refrigerant", "R404X", "No other fluid"]),
        ('"R404A"', "404", ["refrigerant", "404", "text"]),
        ('"Air"', '"Custard"', ["condenser.secondary", "Custard"]),
        ('"Air"', '"REFPROP::Air"', ["condenser.secondary"]),
        ('"crossflow"', '"cross"', ["condenser.arrangement", "crossflow"]),
        ("= 0.079", "= -0.079", ["conditions.evaporator_secondary_flow_kg_s", "-0.079", "from 0"]),
        ("= 0.392", "= nan", ["charge_kg", "nan"]),
        ("= 0.392", "= 392", ["charge_kg", "392", "at most"]),
        ("= 0.392", "= true", ["charge_kg", "True"]),
        ("= 44.4", '= "44.4"', ["evaporator.ua_two_phase_w_k", "a number"]),
        ("_in_c = -20.0", "_in_c = -70.0", ["evaporator_secondary_in_c", "-70", "from -50"]),
        ("[30.0, 50.0]", "[50.0, 30.0]", ["limits.compressor_speed_hz", "low"]),
        ("[30.0, 50.0]", "30.0", ["limits.compressor_speed_hz", "pair"]),
        ("valve_opening_pct = [10.0, 100.0]", "", ["limits.valve_opening_pct is missing"]),
        ("control_horizon = 3", "control_horizon = 30", ["control_horizon", "prediction_horizon"]),
        ("control_horizon = 3", "control_horizon = 2.5", ["control_horizon", "whole"]),
        ("format = 1", "format = 2", ["format = 2"]),
        ("= 0.392", "= 0,392", ["TOML", "line", "charge_kg = 0,392"]),
        ("= 0.392", "=\u00a00.392", ["TOML", r"charge_kg =\xa00.392"]),
        ("charge_kg = 0.392", "", ["charge_kg is missing: expected a number from"]),
    ],
)
def test_a_fault_is_named_with_its_field_and_value(old, new, words):
    assert old in TEXT
    with pytest.raises(coldloop.InputError) as caught:
        parse_plant(TEXT.replace(old, new))
    assert all(word in str(caught.value) for word in words), caught.value


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_is_the_same_plant(tmp_path, encoding):
    path = tmp_path / "plant.toml"
    path.write_bytes((TEXT + "# 25 °C\n").replace("\n", "\r\n").encode(encoding))
    assert coldloop.load_plant(path) == coldloop.load_plant("seville")


def test_optional_parts_take_the_papers_values_and_bind_nothing():
    chiller = plant("chiller")
    assert chiller.control == plant().control
    assert chiller.limits.pressure_ratio is None


@pytest.mark.parametrize("name", ['a"b<c>%s */ \\', "Kühlraum ❄ 🧊"])
def test_a_written_plant_reads_back_the_same(name):
    original = plant("coldroom").changed({"name": name})
    assert parse_plant(format_plant(original)) == original


def test_a_changed_plant_is_checked_too():
    with pytest.raises(coldloop.InputError, match=r"valve\.open_area_m2 = -1"):
        plant().changed({"valve.open_area_m2": -1})
    with pytest.raises(coldloop.InputError, match=r"did you mean valve\.open_area_m2"):
        plant().changed({"valve.area_m2": 1e-7})


def test_an_unknown_plant_gets_a_suggestion():
    with pytest.raises(coldloop.InputError, match="did you mean seville"):
        coldloop.load_plant("sevilla")


def test_a_name_in_an_unknown_code_page_is_not_misread(tmp_path):
    (path := tmp_path / "plant.toml").write_bytes(
        TEXT.replace('"seville"', '"Холод"').encode("cp1251")
    )
    with pytest.raises(coldloop.InputError, match="save it as UTF-8"):
        coldloop.load_plant(path)
