"""Lines that fade, and carry nothing for a while."""

import asyncio
from contextlib import suppress
from zlib import crc32

import pytest

from hamlink import LinkConfig
from hamlink.testing import Channel, Fades, Outage, connect, run, virtual_time

from ..support import noise

SECONDS = 600
FLAG = b"\x7e"
OVERHEAD = 6  # of a stop-and-wait frame: a flag, an alternating bit and a CRC


def frame(bit, payload=b""):
    body = FLAG + bytes([bit]) + payload
    return body + crc32(body).to_bytes(4)


async def read_bit(reader, size):
    """Hunt for the next good frame of this size, and return its alternating bit."""
    held = b""
    while True:
        held += await reader.readexactly(size - len(held))
        if held == frame(held[1], held[2:-4]):
            return held[1]
        held = held[start:] if (start := held.find(FLAG, 1)) > 0 else b""


async def stop_and_wait(line, payload_bytes, half_duplex):
    """Return the bytes that the alternating bit protocol delivers, with an ideal timeout."""
    timeout = (payload_bytes + 2 * OVERHEAD) * 10 / line.baud + 2 * line.delay + 0.05
    frames = 0

    async def send(end):
        bit = 0
        while True:
            end.writer.write(frame(bit, bytes(payload_bytes)))
            with suppress(TimeoutError):
                async with asyncio.timeout(timeout):
                    while await read_bit(end.reader, OVERHEAD) != bit:
                        pass
                bit ^= 1

    async def receive(end):
        nonlocal frames
        while True:
            bit = await read_bit(end.reader, payload_bytes + OVERHEAD)
            frames += bit == frames % 2
            end.writer.write(frame(bit))

    async with connect(line, bare=True, half_duplex=half_duplex) as pair:
        with suppress(TimeoutError):
            await asyncio.wait_for(asyncio.gather(send(pair.a), receive(pair.b)), SECONDS)
    return frames * payload_bytes


async def delivered(line, seconds, **settings):
    """Return the bytes that hamlink delivers in this time. It raises if the link fails."""
    config, size = LinkConfig(line_baud=line.baud, **settings), line.baud // 10 * seconds
    async with connect(line, config=config, half_duplex=config.half_duplex) as pair:
        pair.a.writer.write(bytes(size))
        with suppress(TimeoutError):
            await asyncio.wait_for(pair.b.reader.readexactly(size), seconds)
        return pair.b.stats.bytes_received


def half_out(spell_seconds, is_regular, seed):
    if is_regular:
        starts = range(spell_seconds, SECONDS, 2 * spell_seconds)
        faults = [Outage(start, start + spell_seconds) for start in starts]
    else:
        faults = [Fades(spell_seconds, spell_seconds)]
    return Channel(*faults, baud=1200, delay=0.05, seed=seed)


def against_stop_and_wait(line, half_duplex):
    rival = max(run(stop_and_wait(line, size, half_duplex), limit=700) for size in (64, 128))
    assert rival > 0.1 * 120 * SECONDS  # or else it would be too easy to beat
    return run(delivered(line, SECONDS, half_duplex=half_duplex), limit=700) / rival


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spell_seconds", "is_regular", "half_duplex"),
    [(5, False, False), (5, False, True), (5, True, False)],
)
def test_goodput_with_half_outage_is_half_of_stop_and_wait(spell_seconds, is_regular, half_duplex):
    assert against_stop_and_wait(half_out(spell_seconds, is_regular, 0), half_duplex) >= 0.5


@pytest.mark.slow
def test_adaptation_does_not_lower_goodput_in_short_fades():
    fades = [Outage(start, start + 0.4) for start in range(3, 60, 2)]
    line = Channel(*fades, baud=115200, delay=0.1)
    adaptive, fixed = (run(delivered(line, 60, adaptive=it), limit=100) for it in (True, False))
    assert adaptive >= 0.9 * fixed > 0


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 20))]
)
@virtual_time(limit=600)
async def test_half_duplex_outlasts_a_fade_in_every_turn(seed):
    fades = [Outage(start, start + 1) for start in range(5, 600, 6)]
    line = Channel(*fades, baud=1200, delay=0.05, seed=seed)
    config = LinkConfig(line_baud=1200, half_duplex=True)
    async with connect(line, config=config, half_duplex=True) as pair:
        pair.a.writer.write(noise(5000))
        assert await pair.b.reader.readexactly(5000) == noise(5000)
