"""One random life of a link, from a seed. tools/soak.py runs many more than the tests do.

It asserts that what is read is a prefix of what was written; that a clean end means all of it;
that the link ends, well or badly, once the line has recovered; and that on a workable line it
delivers everything and closes cleanly.
"""

import asyncio
from contextlib import suppress
from dataclasses import dataclass, field, replace
from math import inf
from random import Random

from hamlink import LinkError
from hamlink.testing import Channel, Outage, connect, run

from .world import random_world, spread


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


async def live(end, life, rng, ending, longest_write):
    reader, writer = end.reader, end.writer
    link = writer.transport._link
    life.id = link._connection.id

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
            data = rng.randbytes(min(longest_write, rng.choice([1, 10, 300, 3000])))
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
            life.peer_id = link._connection.peer.sender
        await asyncio.gather(reading, return_exceptions=True)


async def lives_of(end, lives, rng, world):
    while True:
        lives.append(Life())
        endings = ["half-close"] * 3 + ([] if world.workable else ["close", "abort", "crash"])
        ending = rng.choice(endings)
        await live(end, lives[-1], rng, ending, world.longest_write)
        if world.workable or len(lives) == 3 or rng.random() < 0.5:
            if ending == "crash":
                end._unplug()
            return
        end.restart()


async def scenario(seed):
    rng = Random(seed)
    world, a, b = random_world(rng), [], []
    options = {"config": world.configs[0], "config_b": world.configs[1], "echo": world.echo}
    async with (
        connect(*world.channels, half_duplex=world.half_duplex, **options) as pair,
        asyncio.timeout(world.patience),
    ):
        for when, channels in world.changes:
            for end, channel in zip((pair.a, pair.b), channels, strict=True):
                asyncio.get_running_loop().call_later(when, end.set_channel, channel)
        await asyncio.gather(
            lives_of(pair.a, a, Random(rng.random()), world),
            lives_of(pair.b, b, Random(rng.random()), world),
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
        if world.workable:
            assert life.closed_cleanly, f"failed without good cause: {life.error}"
            assert life.saw_eof
    if world.workable:
        return "finished, as it must"
    clean = all(life.closed_cleanly for life in a + b)
    return "closed cleanly" if clean else "ended with an error, as it may"


async def one_way_scenario(seed):
    """Numbered records, each of which fits a frame. What is read must be some of them, in order."""
    rng = Random(seed)
    world = random_world(rng)
    channel, clean = world.channels[0], not world.channels[0].faults
    idle_timeout = rng.choice([None, spread(rng, 0.01, 3600.0)])
    options = {"reliable": False, "on_loss": rng.choice(["error", "skip"])}
    sender, receiver = (replace(config, **options) for config in world.configs)
    size = min(sender.max_payload, world.longest_write, 1024 if sender.expected_ber else inf)
    records = [bytes([i]) * size for i in range(rng.randint(0, 12))]
    paced = sender.line_baud == channel.baud
    lossless = clean and (not channel.buffer_bytes or (paced and channel.baud <= 150_000))
    # A simulated line hands over its bytes in lumps, up to 50 ms apart.
    patient = idle_timeout is None or (idle_timeout > 0.05 and receiver.line_baud == channel.baud)
    receiver, read = replace(receiver, idle_timeout=idle_timeout), bytearray()

    async with connect(channel, Channel(Outage(0)), config=sender, config_b=receiver) as pair:
        for record in records:
            pair.a.writer.write(record)
        pair.a.writer.close()
        try:
            async with asyncio.timeout(world.patience):
                while block := await pair.b.reader.read(1000):
                    read += block
            whole = not pair.b.stats.frames_lost
        except (LinkError, TimeoutError):  # only an idle timeout can tell that the end was lost
            whole = False

    assert read == b"".join(record for record in records if record[0] in read), "wrong bytes"
    assert receiver.on_loss == "skip" or b"".join(records).startswith(read), "a silent gap"
    assert not whole or read == b"".join(records), "a silent loss"
    assert whole or not (lossless and patient), "failed without good cause"
    return "one-way, arrived whole" if whole else "one-way, not taken for whole"


def run_scenario(seed):
    """How it ended, in words."""

    async def strictly():
        faults = []
        asyncio.get_running_loop().set_exception_handler(lambda _, context: faults.append(context))
        outcome = await (scenario if seed % 10 else one_way_scenario)(seed)
        assert not faults, faults
        return outcome

    return run(strictly())
