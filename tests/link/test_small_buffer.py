"""Lines that drop what overflows a buffer, of which the ends know nothing."""

import asyncio
from itertools import product

import pytest

from hamlink import LinkConfig
from hamlink.testing import Channel, connect, run, virtual_time

from ..support import noise, now

HELLO_FRAME_BYTES = 61


async def first_reply_rtts(size, baud, delay, told, seed=0):
    """Return the round trips from opening the link until the first reply is complete.

    The ends never know of the buffer. `told` says whether they know the line's rate.
    """
    line = Channel(baud=baud, delay=delay, buffer_bytes=64, seed=seed)
    async with connect(line, config=LinkConfig(line_baud=baud if told else None)) as pair:
        pair.a.writer.write(noise(size))
        pair.b.writer.write(await pair.b.reader.readexactly(size))
        assert await pair.a.reader.readexactly(size) == noise(size)
        return now() / (2 * delay + 2 * HELLO_FRAME_BYTES * 10 / baud)


CASES = [
    *product([20, 100, 200], [9600, 115200], [0.05, 0.5], [True]),
    *product([20], [9600, 115200], [0.05, 0.5], [False]),
]


@pytest.mark.parametrize(("size", "baud", "delay", "told"), CASES)
def test_first_reply_through_a_64_byte_buffer_takes_at_most_8_rtts(size, baud, delay, told):
    assert run(first_reply_rtts(size, baud, delay, told), limit=600) <= 8


@pytest.mark.parametrize("buffer_bytes", [pytest.param(64, marks=pytest.mark.slow), 512])
@virtual_time(limit=200)
async def test_overflow_lowers_the_pace_and_is_not_taken_for_noise(buffer_bytes):
    async with connect(Channel(baud=9600, delay=0.05, buffer_bytes=buffer_bytes)) as pair:
        pair.a.writer.write(bytes(120_000))
        await asyncio.sleep(60)
        sent, dropped = pair.a.stats.wire_bytes_sent, pair.a.injected.bytes_dropped
        received = pair.b.stats.bytes_received
        await asyncio.sleep(60)
        sent = pair.a.stats.wire_bytes_sent - sent
        assert pair.a.injected.bytes_dropped - dropped < 0.04 * sent
        assert pair.b.stats.bytes_received - received > 0.75 * 960 * 60
        assert pair.a.stats.pace_bytes_per_second == pytest.approx(960, rel=0.15)
