import pytest

from .scenario import run_scenario


@pytest.mark.parametrize("first", range(0, 400, 50))
def test_random_lives(first):
    outcomes = [run_scenario(seed) for seed in range(first, first + 50)]
    assert set(outcomes) == {True, False}  # both kinds of ending were put to the test
