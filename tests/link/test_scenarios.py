import pytest

from .scenario import run_scenario


@pytest.mark.parametrize("first", range(0, 400, 50))
def test_random_lives(first):
    outcomes = [run_scenario(seed) for seed in range(first, first + 50)]
    assert {"finished, as it must", "ended with an error, as it may"} <= set(outcomes)
