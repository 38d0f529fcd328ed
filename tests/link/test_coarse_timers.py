"""Event loops like those of Windows, on which a timed wait ends at a tick of 15.6 ms."""

import asyncio
import selectors
from math import ceil

import pytest

from hamlink import LinkConfig
from hamlink.testing import Channel, connect, run

from ..support import noise, now

TICK_SECONDS, LIMIT_SECONDS = 1 / 64, 60


class TickingSelector(selectors.DefaultSelector):
    now = 0.0

    def select(self, timeout=None):
        if timeout is None or self.now > LIMIT_SECONDS:
            raise RuntimeError("the transfer is stuck")
        if timeout:
            self.now += ceil(timeout / TICK_SECONDS) * TICK_SECONDS
        return []


class TickingLoop(asyncio.SelectorEventLoop):
    """It runs in virtual time, and wakes only at ticks.

    With a fine clock, timers fire late. With a clock that itself ticks, as before Python 3.13,
    asyncio fires every timer that is due before the next tick, and so they may be early too.
    """

    def __init__(self, clock_ticks):
        self._ticks = TickingSelector()
        super().__init__(self._ticks)
        self._clock_resolution = TICK_SECONDS if clock_ticks else 1e-7

    def time(self):
        return self._ticks.now


async def transfer_seconds(baud):
    data = noise(baud // 10 * 3)
    async with connect(Channel(baud=baud), config=LinkConfig(line_baud=baud)) as pair:
        pair.a.writer.write(data)
        assert await pair.b.reader.readexactly(len(data)) == data
        return now()


@pytest.mark.parametrize(
    ("baud", "clock_ticks"),
    [
        (38400, False),
        (115200, False),
        pytest.param(921600, False, marks=pytest.mark.slow),
        (38400, True),
        (115200, True),
    ],
)
def test_coarse_timers_do_not_starve_the_port(baud, clock_ticks):
    with asyncio.Runner(loop_factory=lambda: TickingLoop(clock_ticks)) as runner:
        coarse_seconds = runner.run(transfer_seconds(baud))
    assert run(transfer_seconds(baud), limit=LIMIT_SECONDS) / coarse_seconds >= 0.8
