import numpy as np
import pytest

import coldloop
from coldloop.core.models.dynamics import TOLERANCE, dynamics
from coldloop.core.models.variables import STATE_AT, Layout, parameter_vector
from coldloop.core.numerics.integration import Status
from coldloop.core.numerics.tableau import DIAGONAL, ERROR, STAGES
from validation.support import inputs, plant

A = np.array(STAGES)
B = A[-1]
C = A.sum(axis=1)
PRESSURES = [side.log_pressure for side in STATE_AT]


def test_the_method_has_order_three_and_its_estimate_order_two():
    assert [B.sum(), B @ C, B @ C**2, B @ A @ C] == pytest.approx(
        [1, 1 / 2, 1 / 3, 1 / 6], abs=1e-14
    )
    assert [sum(ERROR), ERROR @ C] == pytest.approx([0, 0], abs=1e-14)
    assert abs(ERROR @ A @ C) > 0.01
    assert set(np.diag(A)) == {DIAGONAL}


def test_no_step_lets_a_mode_grow_and_a_decaying_one_is_never_far_off():
    def gain(z):
        return np.linalg.solve(np.eye(len(A)) - z * A, np.ones(len(A)))[-1]

    sizes = np.geomspace(0.01, 1e6, 300)
    assert max(abs(gain(1j * size)) for size in sizes) <= 1
    assert max(abs(gain(-size) - np.exp(-size)) for size in sizes) < 0.031


@pytest.mark.parametrize("name", ["reduced", "smb"])
@pytest.mark.parametrize("move", [(38.05, 47.9), (40, 47), (33, 54)], ids=str)
def test_a_step_agrees_with_eulers_method_taken_to_its_limit(name, move):
    seville = plant().changed({"charge_kg": 0.55})
    model = dynamics(name, Layout.of(seville))
    old, new = (parameter_vector(seville, inputs(*each)) for each in ((38, 48), move))
    start = model.settle(old)

    def by_euler(count):
        state, heat = model.advance(start, new, 0, old=old).state, 0
        for step in np.diff(5 * np.linspace(0, 1, count + 1) ** 2):
            end = model.advance(state, new, step, step=step, tolerance=np.inf)
            state, heat = end.state, heat + end.totals[0]
        return np.r_[state[PRESSURES], np.log(heat)]

    end = model.advance(start, new, 5, old=old, step=5)
    assert end.status == Status.DONE
    found = np.r_[end.state[PRESSURES], np.log(end.totals[0])]
    assert found == pytest.approx(2 * by_euler(400) - by_euler(200), abs=8 * TOLERANCE)


def test_a_small_move_takes_few_newton_iterations():
    model = dynamics("smb", Layout.of(plant()))
    old, new = (parameter_vector(plant(), inputs(*each)) for each in ((38, 48), (38.05, 48.05)))
    start = model.settle(old)
    assert model.advance(start, new, 5, old=old, step=2.5, ticks=20).status == Status.DONE
    assert model.advance(start, new, 5, old=old, step=0.01, ticks=5).status == Status.STUCK


@pytest.mark.parametrize("model", ["reduced", "smb"])
@pytest.mark.parametrize("sliver", [1e-12, 1e-8, 2e-7])
def test_the_sliver_of_a_step_that_a_hosts_rounding_leaves_does_no_harm(model, sliver):
    plain, cut = (coldloop.Simulation(plant("coldroom"), model, **inputs(42, 44)) for _ in range(2))
    cut.step(sliver)
    cut.step(sliver, **inputs(42, 44.1))
    found, expected = (each.step(5, **inputs(46, 48)).cooling_w for each in (cut, plain))
    assert found == pytest.approx(expected, rel=1e-4)
