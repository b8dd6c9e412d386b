"""The best stage and fan step, and the best shares among plants."""

import json

import pytest

import coldloop
from validation.support import cli, mostly_slow
from validation.trials import stages

PAIR = ["water-chiller", "air-chiller"]


@pytest.mark.parametrize("seed", mostly_slow(range(3), [0]))
def test_the_optimum_is_that_of_brute_force(seed):
    plant, demand, conditions = stages.draw(seed)
    found = coldloop.optimize(plant, cooling_w=demand, goal="reachable", **conditions)
    best = stages.brute_forces_power(plant, demand, conditions)
    assert found.mean_power_w == pytest.approx(best, rel=5e-3)
    mean = found.base_heat_w + found.run_fraction * (found.cooling_w - found.base_heat_w)
    assert mean == pytest.approx(demand, rel=0.02)  # a start loses a little


def test_in_cold_air_the_fans_step_down_to_keep_the_valve_fed():
    warm, cold = (
        coldloop.optimize(
            "tandem-chiller", cooling_w=38e3, goal="reachable", condenser_secondary_in_c=air
        )
        for air in (35, -5)
    )
    assert round(cold.condenser_flow_pct) == 33 < round(warm.condenser_flow_pct)
    assert cold.superheat_k == pytest.approx(7, abs=0.01)


@pytest.mark.parametrize("seed", mostly_slow([0, 2], []))
def test_the_shares_are_those_of_brute_force(seed):
    names, demand = stages.plant_room(seed)
    found = coldloop.dispatch(names, cooling_w=demand)
    assert found.mean_power_w <= 1.005 * stages.brute_forces_share(names, demand)
    assert sum(each.cooling_w for each in found.plants) == pytest.approx(demand)


def test_dispatch_beats_both_usual_rules_and_each_share_has_the_optimisers_power():
    found = coldloop.dispatch(PAIR[::-1], cooling_w=70e3)
    assert found.mean_power_w < min(found.equal_loading_power_w, found.in_order_power_w)
    for each in found.plants:
        alone = coldloop.optimize(each.name, cooling_w=each.cooling_w, goal="reachable")
        assert each.mean_power_w == pytest.approx(alone.mean_power_w)


def test_a_plant_that_runs_is_not_swapped_for_a_trifle():
    plant = coldloop.load_plant("air-chiller")
    factor = 1.01 * plant.compressor.isentropic_power_factor
    worse = plant.changed({"name": "worse", "compressor.isentropic_power_factor": factor})
    fresh = coldloop.dispatch([plant, worse], cooling_w=20e3)
    kept = coldloop.dispatch([plant, worse], cooling_w=20e3, running=["worse"])
    assert [each.cooling_w for each in fresh.plants] == pytest.approx([20e3, 0])
    assert [each.cooling_w for each in kept.plants] == pytest.approx([0, 20e3])


@pytest.mark.parametrize(
    ("plants", "given", "words"),
    [
        (PAIR, {"cooling_w": 1e6}, "together these plants give"),
        (PAIR, {}, "exactly one of cooling_w and heating_w"),
        (PAIR * 11, {"cooling_w": 1e4}, "1 to 20 plants"),
        (PAIR, {"cooling_w": 1e4, "running": ["air-chiler"]}, "did you mean air-chiller"),
    ],
)
def test_what_cannot_be_shared_is_refused_in_words(plants, given, words):
    with pytest.raises(coldloop.ColdloopError, match=words):
        coldloop.dispatch(plants, **given)


@pytest.mark.slow
def test_the_command_and_the_route_give_the_same_shares(http):
    reply = http.post("/dispatch", json={"plants": ["seville"] * 2, "cooling_w": 1200}).json()
    done = cli(
        "dispatch", "--plant", "seville", "--plant", "seville", "--cooling-w", 1200, "--json"
    )
    assert reply["valid"]
    assert reply["mean_power_w"] == pytest.approx(json.loads(done.stdout)["mean_power_w"])
    assert [each["cooling_w"] for each in reply["plants"]] == pytest.approx([600, 600], rel=0.05)
