"""What short messages cost on a clean line. tools/goodput.py prints these figures."""

import asyncio
from contextlib import asynccontextmanager
from random import Random

from hamlink.testing import Channel, connect

from ..support import noise, now


@asynccontextmanager
async def idle_link(channel, config):
    """One that is past its handshake, and not about to poll."""
    async with connect(channel, config=config) as pair:
        await asyncio.sleep(3)
        yield pair


async def wire_bytes_for_one_byte(config):
    async with idle_link(Channel(baud=9600), config) as pair:
        before = pair.a.stats.wire_bytes_sent
        pair.a.writer.write(b"!")
        await asyncio.sleep(1)
        assert await pair.b.reader.read(2) == b"!"
        return pair.a.stats.wire_bytes_sent - before


async def telemetry_cost(channel, config, jitter=False, size=36, per_second=60, count=600):
    """Wire bytes for each payload byte: forward, and back."""
    rng, data = Random(0), noise(size * count)
    async with idle_link(channel, config) as pair:
        before = [end.stats.wire_bytes_sent for end in (pair.a, pair.b)]
        for start in range(0, len(data), size):
            pair.a.writer.write(data[start : start + size])
            await asyncio.sleep(rng.expovariate(per_second) if jitter else 1 / per_second)
        assert await pair.b.reader.readexactly(len(data)) == data
        after = [end.stats.wire_bytes_sent for end in (pair.a, pair.b)]
        return [(now - then) / len(data) for now, then in zip(after, before, strict=True)]


async def echo_seconds(config, keys=20):
    """The slowest of some keystrokes, at 9600 baud with no delay."""
    async with idle_link(Channel(baud=9600), config) as pair:
        times = []
        for _ in range(keys):
            start = now()
            pair.a.writer.write(b"k")
            pair.b.writer.write(await pair.b.reader.read(1))
            assert await pair.a.reader.read(1) == b"k"
            times.append(now() - start)
            await asyncio.sleep(0.2)
        return max(times)
