"""No estimate lasts for ever."""

import asyncio

import pytest

from hamlink.testing import virtual_time

from .lines import Line, changes_of, flood, recovery


def is_lossy(line):
    return line.ber > 1e-3 or line.chunk_loss > 0


LINES = Line(4800, 0.02, told=False), Line(4800, 0.02, 0.05, told=False), Line(4800, 0.02)
CHANGES = [
    pytest.param(
        *pair,
        id=f"{number}: {name}, {way}",
        marks=[pytest.mark.slow] * (number > 0 or is_lossy(pair[1])),
    )
    for number, line in enumerate(LINES)
    for name, one, other in changes_of(line)
    for way, pair in (("there", (one, other)), ("back", (other, one)))
]


@pytest.mark.parametrize(("earlier", "later"), CHANGES)
def test_a_link_is_as_good_as_new_two_minutes_after_a_change(earlier, later):
    seeds = range(4 if is_lossy(later) else 1)  # there one run varies by a sixth
    assert recovery(earlier, later, seeds) >= 0.8


@pytest.mark.slow
def test_the_same_with_bulk_data_both_ways():
    near, far = Line(19200, 0.01, told=False), Line(19200, 2, told=False)
    assert recovery(near, far, both_ways=True, seconds=60) >= 0.8


@pytest.mark.slow
@virtual_time
async def test_queues_shrink_with_the_delay_and_do_not_creep_up_again():
    async with Line(9600, 2, told=False).connect() as pair:
        floods = asyncio.gather(flood(pair.a, pair.b), flood(pair.b, pair.a))
        await asyncio.sleep(100)
        for end in pair.a, pair.b:
            end.set_channel(Line(9600, 0.01).channel())
        await asyncio.sleep(150)
        for _ in range(10):
            await asyncio.sleep(60)
            assert pair.a.stats.round_trip_seconds < 4 * 1182 / 960
        floods.cancel()
        await asyncio.gather(floods, return_exceptions=True)
