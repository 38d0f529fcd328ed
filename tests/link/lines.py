"""Experiments on slow, changing and cramped lines. tools/lines.py runs far more than the tests."""

import asyncio
from dataclasses import dataclass, replace
from functools import cache

from hamlink import LinkConfig
from hamlink.testing import BitFlips, Channel, LoseChunks, connect, run

from ..support import close, noise, now, transfer

SETTLING_SECONDS = 120


@dataclass(frozen=True)
class Line:
    baud: int
    delay: float = 0.0
    turnaround: float | None = None
    """None is full duplex."""
    told: bool = True
    ber: float = 0.0
    chunk_loss: float = 0.0
    buffer_bytes: int | None = None

    def channel(self, seed=0):
        faults = BitFlips(self.ber), LoseChunks(self.chunk_loss)
        line = {"baud": self.baud, "delay": self.delay, "buffer_bytes": self.buffer_bytes}
        return Channel(*faults, seed=seed, **line)

    def config(self, **settings):
        if self.turnaround is not None:
            settings = {"half_duplex": True, "turnaround": self.turnaround} | settings
        return LinkConfig(**{"line_baud": self.baud if self.told else None} | settings)

    def connect(self, seed=0, config_b=None, **settings):
        return connect(
            self.channel(seed),
            config=self.config(**settings),
            config_b=config_b,
            half_duplex=self.turnaround is not None,
        )


def converse(line, seed=0, size=2000, **settings):
    """Send both ways at once, idle, and close. Returns the seconds until all had arrived."""

    async def main():
        async with line.connect(seed, **settings) as pair, asyncio.timeout(1e6):
            await asyncio.gather(
                transfer(pair.a, pair.b, noise(size)), transfer(pair.b, pair.a, noise(size, 1))
            )
            seconds = now()
            await asyncio.sleep(100)
            await close(pair.a.writer, pair.b.writer)
            return seconds

    return run(main())


async def flood(source, sink):
    async def write():
        while True:
            source.writer.write(bytes(16384))
            await source.writer.drain()

    async def read():
        while await sink.reader.read(1 << 16):
            pass

    await asyncio.gather(write(), read())


@cache
def throughput(line, earlier=None, seed=0, seconds=120, both_ways=False, **settings):
    """Payload bytes a second from a to b, once `line` has held for SETTLING_SECONDS."""

    async def main():
        async with (earlier or line).connect(seed, **settings) as pair:
            pair.a.writer.transport.set_write_buffer_limits(1 << 18)
            ways = [(pair.a, pair.b), (pair.b, pair.a)][: 1 + both_ways]
            floods = asyncio.gather(*(flood(*way) for way in ways))

            async def wait(seconds):
                await asyncio.wait([floods], timeout=seconds)
                if floods.done():
                    floods.result()

            if earlier:
                await wait(100 + 7 * seed)
                for end in pair.a, pair.b:
                    end.set_channel(line.channel(seed))
            await wait(SETTLING_SECONDS)
            before = pair.b.stats.bytes_received
            await wait(seconds)
            floods.cancel()
            await asyncio.gather(floods, return_exceptions=True)
            return (pair.b.stats.bytes_received - before) / seconds

    return run(main())


CHANGES = {
    "delay 0.01 s and 2 s": ({"delay": 0.01}, {"delay": 2.0}),
    "delay 0.1 s and 0.5 s": ({"delay": 0.1}, {"delay": 0.5}),
    "clean and 1e-3": ({}, {"ber": 1e-3}),
    "clean and 1e-2": ({}, {"ber": 1e-2}),
    "clean and 5% of chunks lost": ({}, {"chunk_loss": 0.05}),
}


def recovery(earlier, later, seeds=(0,), **options):
    """Throughput after the change, over that of a link that has known only the later line."""
    changed = sum(throughput(later, earlier, seed, **options) for seed in seeds)
    return changed / sum(throughput(later, None, seed, **options) for seed in seeds)


def changes_of(line):
    """Each change that can befall this line, as its name and the two lines."""
    for name, (one, other) in CHANGES.items():
        yield name, replace(line, **one), replace(line, **other)
    if not line.told and line.baud >= 2400:
        yield "rate and an eighth of it", line, replace(line, baud=line.baud // 8)
