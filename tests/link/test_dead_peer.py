"""A dead peer is reported on time, whatever is written to it and whatever it prints."""

import asyncio
import re
from itertools import count

import pytest

from hamlink import LinkConfig, LinkTimeoutError
from hamlink.testing import Channel, Outage, run
from hamlink.testing.path import make_line

from ..support import noise, stats
from .stations import Station, switch_off

BAUD, PEER_TIMEOUT, GRACE_SECONDS = 115200, 30, 5
CONSOLE_LINE = b"boot: no image found, retrying\r\n"


async def nothing(write):
    pass


async def one_large_write(write):
    write(bytes(100_000))


async def small_writes(write):
    while True:
        write(bytes(20))
        await asyncio.sleep(3)


async def slow_text(write):
    while True:
        write(CONSOLE_LINE)
        await asyncio.sleep(1)


async def text_flood(write):
    while True:
        write(CONSOLE_LINE * 36)  # a tenth of a second of the line
        await asyncio.sleep(0.1)


async def random_flood(write):
    for seed in count():
        write(noise(BAUD // 100, seed))
        await asyncio.sleep(0.1)


async def outlive(writes, prints, told, max_payload=1024, delay=0.05, mid_frame=False):
    """Return the seconds from the peer's last frame to the error, and those that it states."""
    config = LinkConfig(
        line_baud=BAUD if told else None, max_payload=max_payload, peer_timeout=PEER_TIMEOUT
    )
    channel = Channel(baud=BAUD, delay=delay)
    there, home = make_line(channel, channel, False)
    host, board = Station(there, home, config, 1), Station(home, there, config, 2)
    host.writer.write(bytes(10_000))
    await board.reader.readexactly(10_000)
    await asyncio.sleep(40)
    board.writer.write(noise(20_000 * mid_frame))
    await asyncio.sleep(0.5)
    if mid_frame:
        home.change(Channel(Outage(0), baud=BAUD))  # so that the frame in hand is cut off
    board.crash()
    await asyncio.sleep(0.1)
    home.change(channel)
    before = stats(host.writer).wire_bytes_received
    tasks = asyncio.gather(writes(host.writer.write), prints(home.send))
    with pytest.raises(LinkTimeoutError) as caught:
        await host.reader.read()
    silence = stats(host.writer).seconds_since_frame
    assert prints is nothing or stats(host.writer).wire_bytes_received > before + 500
    tasks.cancel()
    await asyncio.gather(tasks, return_exceptions=True)
    await switch_off(host)
    return silence, float(re.search(r"has not answered for ([\d.]+) s", str(caught.value))[1])


def check(*args, **kwargs):
    silence, stated = run(outlive(*args, **kwargs), limit=3600)
    assert PEER_TIMEOUT - 0.01 <= silence <= PEER_TIMEOUT + GRACE_SECONDS
    assert stated == pytest.approx(silence, abs=1)


@pytest.mark.parametrize("told", [True, False])
@pytest.mark.parametrize("delay", [pytest.param(0.05, marks=pytest.mark.slow), 0.5])
@pytest.mark.parametrize("max_payload", [1024, 16384])
@pytest.mark.parametrize("writes", [one_large_write, small_writes])
def test_writes_do_not_extend_the_peer_timeout(writes, max_payload, delay, told):
    check(writes, nothing, told, max_payload, delay)


@pytest.mark.parametrize("told", [True, False])
@pytest.mark.parametrize("max_payload", [1024, 16384])
@pytest.mark.parametrize("mid_frame", [False, True])
def test_console_text_does_not_extend_the_peer_timeout(mid_frame, max_payload, told):
    check(nothing, slow_text, told, max_payload, mid_frame=mid_frame)


@pytest.mark.slow
@pytest.mark.parametrize("told", [True, False])
@pytest.mark.parametrize(
    ("max_payload", "mid_frame"), [(1024, False), (1024, True), (16384, False)]
)
@pytest.mark.parametrize("prints", [text_flood, random_flood])
def test_flood_does_not_extend_the_peer_timeout(prints, max_payload, mid_frame, told):
    check(small_writes, prints, told, max_payload, mid_frame=mid_frame)
