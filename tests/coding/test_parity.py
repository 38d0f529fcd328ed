from random import Random

import pytest

from hamlink.coding.parity import WINDOW, Solver, Summer, numbers_in


@pytest.mark.parametrize("seed", range(20))
def test_sums_give_back_the_missing_symbols(seed):
    rng, solver, found = Random(seed), Solver(), {}
    summer, symbols = Summer(0.3, rng), [rng.getrandbits(64) for _ in range(40)]
    known = dict(rng.sample(list(enumerate(symbols)), 25))
    for symbol in symbols:
        summer.add(symbol)
    for _ in range(30):
        mask, value = summer.next_sum()
        terms = set(numbers_in(mask, 39))
        for number in terms & (known | found).keys():
            value ^= symbols[number]
        found.update(solver.add(frozenset(terms - (known | found).keys()), value))
    assert known | found == dict(enumerate(symbols))


def test_a_symbol_that_no_sum_reaches_can_still_follow_from_a_later_one():
    solver = Solver()
    assert solver.add(frozenset({3, 9}), 0b101) == []
    assert solver.can_solve(3, reach=9)
    assert not solver.can_solve(3, reach=10)
    assert not solver.can_solve(4, reach=9)
    assert sorted(solver.add(frozenset({9}), 0b100)) == [(3, 0b001), (9, 0b100)]


@pytest.mark.parametrize("loss", [1e-9, 0.01, 0.1, 0.5])
def test_a_tail_counts_down_and_fits_its_field(loss):
    for count in 1, 2, 10, 3 * WINDOW:
        summer = Summer(loss, Random(0))
        for symbol in range(count):
            summer.add(symbol)
            while summer.due:
                assert summer.next_sum().mask < 1 << WINDOW
        assert 1 <= summer.tail < 127
        for left in range(summer.tail, 0, -1):
            assert summer.tail == left
            summer.next_sum()
