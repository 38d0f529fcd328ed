import pytest

from .scenario import run_scenario


@pytest.mark.parametrize(
    "first", [0, 50, *(pytest.param(n, marks=pytest.mark.slow) for n in range(100, 400, 50))]
)
def test_random_lives(first):
    outcomes = [run_scenario(seed) for seed in range(first, first + 50)]
    assert {"finished, as it must", "ended with an error, as it may"} <= set(outcomes)


@pytest.mark.parametrize("seed", [885, 1799, 2203, 18779, 34612, 44198, 46061, 62842])
def test_rare_worlds_that_only_a_soak_reaches(seed):
    assert run_scenario(seed) == "finished, as it must"
