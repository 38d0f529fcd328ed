"""What the counters and the trace say about the reliable sender's decisions."""

import asyncio
import logging
import re
from collections import Counter

import pytest

from hamlink import LinkConfig
from hamlink.testing import Channel, Modem, Outage, UartNoise, connect, virtual_time

TOLD = LinkConfig(line_baud=9600)
FADES = [Outage(start, start + 4) for start in range(6, 60, 12)]


async def watch(end, field, seconds, every=0.25):
    """Return how often a field of the end's counters was seen with each value."""
    seen = Counter()
    for _ in range(round(seconds / every)):
        await asyncio.sleep(every)
        seen[getattr(end.stats, field)] += 1
    return seen


@pytest.mark.parametrize(
    ("cause", "line", "config"),
    [
        ("noise", Channel(UartNoise(1e-3), baud=9600, delay=0.05), TOLD),
        ("packet loss", Channel(baud=9600, modem=Modem(19200, loss_rate=0.1)), TOLD),
        ("fade", Channel(*FADES, baud=9600, delay=0.05), TOLD),
        ("overflow", Channel(baud=9600, delay=0.05, buffer_bytes=256), None),
    ],
    ids=["noise", "packet loss", "fade", "overflow"],
)
@virtual_time(limit=100)
async def test_loss_cause_names_the_lines_only_fault(cause, line, config):
    async with connect(line, config=config) as pair:
        pair.a.writer.write(bytes(60_000))
        seen = await watch(pair.a, "loss_cause", 30)
    del seen[None]
    assert seen[cause] > 0.75 * seen.total(), seen


@virtual_time(limit=100)
async def test_clean_line_has_no_loss_cause():
    async with connect(Channel(baud=9600, delay=0.05), config=TOLD) as pair:
        pair.a.writer.write(bytes(20_000))
        assert set(await watch(pair.a, "loss_cause", 20)) == {None}


@virtual_time(limit=100)
async def test_waiting_for_follows_a_message_from_handshake_to_idle():
    async with connect(Channel(baud=9600, delay=1), config=TOLD) as pair:
        await asyncio.sleep(0.2)
        assert pair.a.stats.waiting_for == "handshake"
        await asyncio.sleep(10)
        assert pair.a.stats.waiting_for == "data"
        pair.a.writer.write(bytes(200))
        await asyncio.sleep(0.05)
        assert pair.a.stats.waiting_for == "pace"
        await pair.b.reader.readexactly(200)
        assert pair.a.stats.waiting_for == "acknowledgement"
        await asyncio.sleep(2)
        assert pair.a.stats.waiting_for == "data"


@pytest.mark.parametrize(
    ("reason", "line", "config"),
    [
        ("congestion window", Channel(baud=115200, delay=2), None),
        ("receive window", Channel(baud=115200, delay=2), LinkConfig(window_bytes=500)),
    ],
    ids=["congestion window", "receive window"],
)
@virtual_time(limit=100)
async def test_waiting_for_names_what_holds_up_a_backlog(reason, line, config):
    async with connect(line, config=config) as pair:
        pair.a.writer.write(bytes(100_000))
        await pair.b.reader.readexactly(1)
        seen = await watch(pair.a, "waiting_for", 8)
    assert seen.most_common(1)[0][0] == reason, seen


@virtual_time(limit=100)
async def test_half_duplex_listener_is_waiting_for_its_turn():
    config = LinkConfig(line_baud=9600, half_duplex=True)
    async with connect(Channel(baud=9600), config=config, half_duplex=True) as pair:
        pair.a.writer.write(bytes(20_000))
        await pair.b.reader.readexactly(3000)
        pair.b.writer.write(b"may I?")
        assert "turn" in await watch(pair.b, "waiting_for", 1, every=0.05)


async def overflow_a_buffer():
    async with connect(Channel(baud=9600, delay=0.05, buffer_bytes=256)) as pair:
        pair.a.writer.write(bytes(4000))
        await pair.b.reader.readexactly(4000)


@virtual_time(limit=100)
async def test_trace_gives_a_decision_with_its_reason(caplog):
    caplog.set_level(logging.DEBUG, "hamlink.link")
    await overflow_a_buffer()
    assert {(it.name, it.levelname) for it in caplog.records} == {("hamlink.link", "DEBUG")}
    lines = [re.fullmatch(r"\d+\.\d{3} ([0-9a-f]{8}) (.+)", it) for it in caplog.messages]
    assert len({line[1] for line in lines}) == 2  # each end signs its own
    assert any(line[2].startswith("overflow explains") for line in lines)
    assert any(re.match(r"pace \d+ B/s.*: a buffer overflowed", line[2]) for line in lines)


@virtual_time(limit=100)
async def test_trace_is_silent_above_debug(caplog):
    caplog.set_level(logging.INFO, "hamlink.link")
    await overflow_a_buffer()
    assert not caplog.records
