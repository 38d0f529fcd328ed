"""One random life of a link, from a seed. tools/soak.py runs many more than the tests do.

It asserts that what is read is a prefix of what was written; that a clean end means all of it;
that the link ends, well or badly, once the line has recovered; and that it ends well if nothing
happened that it may fail on.
"""

import asyncio
from contextlib import suppress
from dataclasses import dataclass, field
from random import Random

from hamlink import LinkConfig, LinkError
from hamlink.testing import (
    BitFlips,
    Bursts,
    Channel,
    DropBytes,
    GilbertElliott,
    InsertBytes,
    LoseChunks,
    Outage,
    connect,
    run,
)

RECOVERY = 60  # the line is clean from this second on
PATIENCE = 3600


@dataclass
class Life:
    """One end, from its start to its close, abort or crash."""

    written: bytearray = field(default_factory=bytearray)
    read: bytearray = field(default_factory=bytearray)
    ended: bool = False
    saw_eof: bool = False
    closed_cleanly: bool = False
    read_to_the_end: bool = False
    error: Exception | None = None
    arrived: int = 0
    id: int = 0
    peer_id: int | None = None


def random_channel(rng, line, mild):
    scale = 0.1 if mild else 1
    start = rng.uniform(0, 10)
    faults = [
        BitFlips(scale * 10 ** rng.uniform(-4, -1.5)),
        Bursts(rng.randint(1, 300), rng.randint(2000 if mild else 100, 5000)),
        GilbertElliott(rng.uniform(1e3, 1e4) / scale, rng.uniform(5, 200)),
        DropBytes(scale * 10 ** rng.uniform(-4, -2)),
        InsertBytes(scale * 10 ** rng.uniform(-4, -2)),
        LoseChunks(scale * rng.uniform(0, 0.3), rng.choice([16, 64, 256])),
        Outage(start, start + rng.uniform(0, 5 if mild else 45)),
    ]
    return Channel(*rng.sample(faults, rng.randint(0, 3)), seed=rng.getrandbits(32), **line)


def random_config(rng, baud, half_duplex, mild):
    return LinkConfig(
        data_bits=rng.choice([4, 26, 64, 247]),
        burst_bits=rng.choice([8, 32, 100]),
        max_payload=rng.choice([20, 200, 1024, 1024, 4000]),
        window_bytes=rng.choice([50, 1000, 131072]),
        parity=rng.choice(["even", "odd"]),
        extended=rng.random() < 0.8,
        adaptive=mild or rng.random() < 0.8,
        line_baud=rng.choice([None, baud]),
        half_duplex=half_duplex,
    )


async def live(end, life, rng, ending):
    reader, writer = end.reader, end.writer
    link = writer.transport._link
    life.id = link._handshake.id

    async def read():
        with suppress(LinkError):
            while block := await reader.read(rng.choice([1, 100, 10_000, 10_000])):
                life.read += block
                if rng.random() < 0.05:
                    writer.transport.pause_reading()
                    await asyncio.sleep(rng.choice([0.1, 2, 40]))
                    writer.transport.resume_reading()
            life.saw_eof = not writer.is_closing() or bool(
                writer.transport.error and not link._reader_closed
            )

    reading = asyncio.create_task(read())
    try:
        for _ in range(rng.randint(0, 6)):
            data = rng.randbytes(rng.choice([1, 10, 300, 3000]))
            life.written += data
            writer.write(data)
            await writer.drain()
            await asyncio.sleep(rng.choice([0, 0, 0.01, 1, 10]))
        if ending == "abort":
            writer.transport.abort()
        elif ending != "crash":
            life.ended = True
            if ending == "half-close":
                writer.write_eof()
                await reading
                life.read_to_the_end = life.saw_eof
            writer.close()
            await writer.wait_closed()
            life.closed_cleanly = True
    except LinkError as error:
        life.error = error
    finally:
        if ending == "crash" or writer.transport.error or writer.is_closing():
            reading.cancel()
        life.arrived = link.stats(0).bytes_received
        if link._session:
            life.peer_id = link._handshake.peer.sender
        await asyncio.gather(reading, return_exceptions=True)


async def lives_of(end, lives, rng, mild):
    while True:
        lives.append(Life())
        endings = ["half-close"] if mild else ["half-close"] * 3 + ["close", "abort", "crash"]
        ending = rng.choice(endings)
        await live(end, lives[-1], rng, ending)
        if mild or len(lives) == 3 or rng.random() < 0.5:
            if ending == "crash":
                end._unplug()
            return
        end.restart()


async def scenario(seed):
    rng = Random(seed)
    mild = rng.random() < 0.4
    baud = rng.choice([None, 2400, 9600, 115200])
    half_duplex = bool(baud) and rng.random() < 0.25
    line = {"baud": baud, "delay": rng.choice([0, 0.001, 0.05, 0.3])}
    if baud and not mild and rng.random() < 0.2:
        line["buffer_bytes"] = 512
    a, b = [], []
    async with (
        connect(
            random_channel(rng, line, mild),
            random_channel(rng, line, mild),
            config=random_config(rng, baud, half_duplex, mild),
            config_b=random_config(rng, baud, half_duplex, mild),
            half_duplex=half_duplex,
            echo=half_duplex and rng.random() < 0.5,
        ) as pair,
        asyncio.timeout(PATIENCE),
    ):
        for end in pair.a, pair.b:
            asyncio.get_running_loop().call_later(RECOVERY, end.set_channel, Channel(**line))
        await asyncio.gather(
            lives_of(pair.a, a, Random(rng.random()), mild),
            lives_of(pair.b, b, Random(rng.random()), mild),
        )

    by_id = {life.id: life for life in a + b}
    for life in a + b:
        peer = by_id.get(life.peer_id, Life())
        assert peer.written.startswith(life.read), "wrong bytes"
        if life.saw_eof:
            assert (peer.ended, life.read) == (True, peer.written), "an early end of stream"
        if life.closed_cleanly and life.written:
            assert peer.arrived == len(life.written), "a clean close lost bytes"
            assert peer.read == life.written or not peer.read_to_the_end
        if mild:
            assert life.closed_cleanly, f"failed without good cause: {life.error}"
            assert life.saw_eof
    return all(life.closed_cleanly for life in a + b)


def run_scenario(seed):
    """True if every end closed cleanly."""

    async def strictly():
        faults = []
        asyncio.get_running_loop().set_exception_handler(lambda _, context: faults.append(context))
        clean = await scenario(seed)
        assert not faults, faults
        return clean

    return run(strictly())
