"""The estimator's filters, on problems whose answers are known."""

import casadi as ca
import numpy as np
import pytest

from coldloop.core.control.estimation.kalman import kalman_update
from coldloop.core.control.estimation.noise import tracked_noise


def update(variances, observation, noise, innovations):
    found = kalman_update(*(ca.DM(each) for each in (variances, observation, noise, innovations)))
    return found.change.full().ravel(), np.array(variances) - found.narrowing.full().ravel()


def test_readings_of_a_constant_give_their_mean():
    readings, estimate, variances = np.random.default_rng(0).normal(5, 2, 40), 0.0, [1e9]
    for reading in readings:
        (change,), variances = update(variances, [[1]], [4], [reading - estimate])
        estimate += change
    assert (estimate, *variances) == pytest.approx((readings.mean(), 4 / 40), rel=1e-5)


def test_one_update_is_weighted_least_squares_with_the_prior():
    random = np.random.default_rng(1)
    observation, innovations = random.normal(size=(5, 11)), random.normal(size=5)
    variances, noise = random.uniform(0.01, 9, 11), random.uniform(0.01, 1, 5)
    covariance = np.linalg.inv(
        np.diag(1 / variances) + observation.T @ (observation / noise[:, None])
    )
    change, after = update(variances, observation, noise, innovations)
    assert change == pytest.approx(covariance @ observation.T @ (innovations / noise))
    assert after == pytest.approx(np.diag(covariance))


def test_a_random_walk_settles_at_the_root_of_riccatis_equation():
    wander, noise, variances = 0.3, 2.0, [50.0]
    for _ in range(60):
        _, variances = update([variances[0] + wander], [[1]], [noise], [0])
    assert variances[0] == pytest.approx((np.sqrt(wander**2 + 4 * wander * noise) - wander) / 2)


@pytest.mark.parametrize("start", [0.005, 0.5])
def test_a_noise_is_learnt_from_either_side_and_a_spike_hardly_moves_it(start):
    noise, learnt = start, []
    for reading in np.random.default_rng(2).normal(0, 0.05, 2000):
        learnt.append(noise := tracked_noise(noise, (reading / noise) ** 2, 1.0))
    assert np.median(learnt[500:]) == pytest.approx(0.05, rel=0.2)
    assert tracked_noise(noise, 1e6, 1.0) < 1.15 * noise
