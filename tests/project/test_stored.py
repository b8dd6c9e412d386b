"""What is stored under `validation/stored` still holds."""

import pytest

from validation import public_surface, reference_results

# `make check-results` asks for 1e-9. That holds on one machine, but another's round-off moves the
# fluids' fits. In a closed loop, that can move the step at which a threshold is crossed.
PORTABLE = {"optima": 1e-5, "figure_3": 1e-4, "closed_loop": 0.01}


@pytest.mark.parametrize("name", reference_results.RUNS)
def test_the_reference_results_are_unchanged(name):
    assert reference_results.largest_change(name) <= PORTABLE[name]


def test_the_public_surface_is_the_stored_one(url, tmp_path):
    stored = set(public_surface.STORED.read_text().splitlines())
    now = public_surface.surface(url, tmp_path)
    assert stored - now == set(), "users' programs depend on these"
    assert now - stored == set(), "make these private, or run python -m validation.public_surface"
