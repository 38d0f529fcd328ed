"""Helpers that several test modules share."""

import asyncio
import os
import random
from contextlib import suppress
from pathlib import Path

ROOT = Path(__file__).parent.parent
DATA = Path(__file__).parent / "data"


def noise(size, seed=0):
    return random.Random(seed).randbytes(size)


def flip(wire, *bits):
    """The bytes with the given bits flipped; bit 0 is the first byte's highest."""
    damaged = bytearray(wire)
    for bit in bits:
        damaged[bit // 8] ^= 0x80 >> bit % 8
    return bytes(damaged)


def burst(wire, first, length, rng=None):
    """Flip the first and last of `length` bits, and all between or, given an rng, half."""
    length = min(length, 8 * len(wire) - first)
    pattern = rng.getrandbits(length) | 1 | 1 << (length - 1) if rng else (1 << length) - 1
    shift = 8 * len(wire) - first - length
    return (int.from_bytes(wire) ^ pattern << shift).to_bytes(len(wire))


def bits_apart(a, b):
    return (int.from_bytes(a) ^ int.from_bytes(b)).bit_count()


def now():
    return asyncio.get_running_loop().time()


async def send(writer, data):
    for i in range(0, len(data), 16384):
        writer.write(data[i : i + 16384])
        await writer.drain()
    writer.write_eof()


async def close(*writers):
    for writer in writers:
        writer.close()
    await asyncio.gather(*(writer.wait_closed() for writer in writers))


async def transfer(source, sink, data):
    """Send `data` between two ends, and check that it arrives whole."""
    _, received = await asyncio.gather(send(source.writer, data), sink.reader.read())
    assert received == data


async def read_until_error(reader, kind):
    """The bytes that come before an error of the given kind, and that error."""
    data = b""
    try:
        while block := await reader.read(1000):
            data += block
    except kind as error:
        return data, error
    raise AssertionError(f"a clean end after {len(data)} bytes")


async def until(condition):
    """For real I/O. The test's own timeout bounds the wait."""
    while not condition():
        await asyncio.sleep(0.005)


def fill(descriptor):
    """How many bytes a descriptor that does not block takes now, up to a megabyte."""
    count = 0
    with suppress(BlockingIOError):
        while count < 1 << 20:
            count += os.write(descriptor, bytes(1024))
    return count


def stats(writer):
    return writer.get_extra_info("hamlink_stats")


def port_of(server):
    return server.sockets[0].getsockname()[1]


def reboot_with_the_same_id(end):
    """Like a device without randomness. The first call settles which id that is."""
    end._rng = random.Random(7)
    end.restart()
