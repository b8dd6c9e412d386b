import pytest

import coldloop
from validation.references import global_search
from validation.support import plant


@pytest.mark.parametrize("method", global_search.METHODS)
@pytest.mark.parametrize(
    ("name", "demand"), [("seville", 480), ("chiller", 5000), ("coldroom", 2200)]
)
def test_no_global_method_beats_the_fast_solver(name, demand, method):
    fast = coldloop.optimize(plant(name), cooling_w=demand).cop
    assert 0.9 * fast < global_search.best_cop(method, plant(name), demand) < 1.001 * fast
