import pytest

import coldloop
from validation.support import plant


@pytest.mark.parametrize(
    ("name", "demand"), [("seville", 600), ("chiller", 5000), ("coldroom", 3000)]
)
def test_the_direction_that_no_input_moves_is_the_charges(name, demand):
    study = coldloop.controllability(plant(name), cooling_w=demand)
    assert (study.rank, len(study.singular_values)) == (2, 3)
    assert study.angle_deg < 1
    assert len(study.lines) >= 4
