"""A plain port serves one connection at a time, and no byte passes from one to the next."""

import asyncio
import logging
import re
from contextlib import suppress

import pytest

from hamlink import LinkConfig
from hamlink.testing import BitFlips, Channel, virtual_time

from ..support import now
from .rig import Listener, Server, bridges, device, echo
from .test_channels import MODES, is_reset


async def heard(reader, seconds):
    data = b""
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            while block := await reader.read(9999):
                data += block
    return data


@MODES
@pytest.mark.parametrize("gap", [0, 0.5, 8], ids=["waiting", "meanwhile", "later"])
@virtual_time
async def test_the_rest_of_an_answer_does_not_go_to_the_next_client(channels, gap, caplog):
    async def listing():
        for row in range(20):
            port_out.write(b"row %d\n" % row)
            await asyncio.sleep(0.2)

    port, port_in, port_out = device()
    async with bridges(near := Listener(), port, channels=channels):
        reader, first = await near.connect()
        first.write(b"list")
        assert await port_in.readexactly(4) == b"list"
        rows = asyncio.create_task(listing())
        assert await reader.readline() == b"row 0\n"
        first.transport.abort()
        await asyncio.sleep(gap)
        reader, second = await near.connect()
        second.write(b"next")
        assert await port_in.readexactly(4) == b"next"
        assert rows.done()
        port_out.write(b"yours")
        assert await heard(reader, 3) == b"yours"
    assert "dropped 124 bytes from port between connections" in caplog.text


@virtual_time
async def test_a_device_that_always_talks_does_not_keep_the_next_client_waiting():
    async def chatter():
        while True:
            port_out.write(b"%f\n" % now())
            await asyncio.sleep(0.3)

    port, _, port_out = device()
    async with bridges(near := Listener(), port):
        task = asyncio.create_task(chatter())
        reader, first = await near.connect()
        await reader.readline()
        first.write(b"command")
        await asyncio.sleep(1)
        first.transport.abort()
        await asyncio.sleep(5)
        began = now()
        reader, _ = await near.connect()
        assert began < float(await reader.readline()) < began + 0.5
        task.cancel()


@MODES
@virtual_time
async def test_clients_that_reset_while_they_wait_have_withdrawn(channels):
    port, port_in, _ = device()
    async with bridges(near := Listener(), port, channels=channels, idle_timeout=20):
        _, holder = await near.connect()
        holder.write(b"hold ")
        for size in 1, 100, 50_000:
            _, impatient = await near.connect()
            impatient.write(b"x" * size)
            await asyncio.sleep(1)
            impatient.transport.abort()
        _, patient = await near.connect()
        patient.write(b"mine")
        for _ in range(3):  # for longer than the idle timeout
            await asyncio.sleep(10)
            holder.write(b".")
        holder.write_eof()
        assert await heard(port_in, 10) == b"hold ...mine"


async def telemetry(writer, seconds):
    """1,600 bytes a second, of which a 9600 baud line carries about half."""
    for _ in range(40 * seconds):
        writer.write((b"%.3f" % now()).ljust(39) + b"\n")
        await asyncio.sleep(1 / 40)


LINKS = pytest.mark.parametrize(
    ("reliable", "channels"), [(True, True), (True, False), (False, False)]
)


@LINKS
@virtual_time
async def test_a_source_that_outruns_the_line_is_reported_and_loses_nothing(
    reliable, channels, caplog
):
    caplog.set_level(logging.INFO, "hamlink.bridge")
    (vehicle, _, source), (ground, sink, _) = device(), device()
    config = LinkConfig(reliable=reliable, line_baud=9600)
    async with bridges(ground, vehicle, Channel(baud=9600), config, channels):
        await telemetry(source, 15)
        assert caplog.text.count("talks faster than the line carries") == 2
        assert len(await heard(sink, 20)) == 15 * 1600
        source.write(b"!")
        assert await sink.read(1) == b"!"
    assert "has caught up" in caplog.text


@LINKS
@virtual_time
async def test_with_a_max_lag_old_records_are_dropped_whole_and_counted(reliable, channels, caplog):
    (vehicle, _, source), (ground, sink, _) = device(), device()
    config = LinkConfig(reliable=reliable, line_baud=9600, max_payload=256)
    async with bridges(ground, vehicle, Channel(baud=9600), config, channels, max_lag=1) as ends:
        task, ages = asyncio.create_task(telemetry(source, 30)), []
        with suppress(TimeoutError):
            while record := await asyncio.wait_for(sink.readline(), 5):
                assert len(record) == 40
                ages.append(now() - float(record))
        await task
    dropped = ends.far.connections[0].backlog.dropped_bytes
    assert 1 < max(ages) < 1.5
    assert 40 * len(ages) + dropped == 30 * 1600
    assert 40 * len(ages) > 0.75 * 30 * 960
    assert f"dropped {dropped:,} bytes in all" in caplog.text


@virtual_time
async def test_a_download_that_is_held_back_is_no_lag(caplog):
    async with bridges(near := Listener(), Server(echo), Channel(baud=115200)):
        reader, writer = await near.connect()
        writer.write(bytes(150_000))
        assert await reader.readexactly(150_000)
        assert not caplog.text


@MODES
@virtual_time
async def test_an_unplugged_port_leaves_the_line_quiet_and_is_served_when_it_is_back(channels):
    (near, _, near_out), (far, far_in, _) = device(), device()
    async with bridges(near, far, channels=channels) as ends:
        near_out.write(b"1")
        assert await far_in.read(1) == b"1"
        far.unplug()
        await asyncio.sleep(5)
        before = ends.far.line.out.busy_seconds
        await asyncio.sleep(20)
        assert (ends.far.line.out.busy_seconds - before) * 5760 < 300  # bytes: a few keepalives
        near_out.write(b"2")
        far.is_plugged_in = True
        assert await asyncio.wait_for(far_in.read(1), 2) == b"2"


@virtual_time
async def test_a_client_of_an_unplugged_port_is_told():
    port, _, _ = device()
    async with bridges(near := Listener(), port) as ends:
        port.unplug()
        assert await is_reset(near)
    assert "no such serial port" in ends.near.failures[0]


@MODES
@virtual_time
async def test_what_a_port_says_after_an_outage_waits_for_the_next_link(channels):
    (near, near_in, _), (far, _, far_out) = device(), device()
    async with bridges(near, far, channels=channels) as ends:
        await asyncio.sleep(1)
        for end in ends.near, ends.far:
            end.line.out.change(Channel(BitFlips(0.5), baud=57600))
        await asyncio.sleep(60)
        far_out.write(b"kept")
        for end in ends.near, ends.far:
            end.line.out.change(Channel(baud=57600))
        assert await heard(near_in, 30) == b"kept"


@virtual_time
async def test_a_stream_that_was_asked_for_goes_on_after_a_restart():
    (near, near_in, near_out), (far, far_in, far_out) = device(), device()
    async with bridges(near, far) as ends:
        near_out.write(b"start")
        assert await far_in.readexactly(5) == b"start"
        ends.near.connections[0]._leg._trunk.transport.abort()
        await asyncio.sleep(0.1)
        for row in range(50):
            far_out.write(b"%c" % row)
            await asyncio.sleep(0.1)
        assert await heard(near_in, 30) == bytes(range(50))


@virtual_time
async def test_a_record_that_takes_several_frames_is_not_cut():
    (vehicle, _, source), (ground, sink, _) = device(), device()
    config = LinkConfig(line_baud=1200, max_payload=64)
    async with bridges(ground, vehicle, Channel(baud=1200), config, max_lag=1):
        for _ in range(300):
            source.write(b"%079f\n" % now())
            await asyncio.sleep(0.1)
        records = (await heard(sink, 30)).splitlines()
    assert 10 < len(records) < 300
    assert set(map(len, records)) == {79}


@pytest.mark.parametrize("gap", [1.1, 1.3, 3])
@virtual_time
async def test_no_request_is_lost_to_a_server_that_closes_after_each(gap):
    async def once(reader, writer):
        writer.write(await reader.readexactly(1))

    port, port_in, port_out = device()
    async with bridges(port, Server(once)):
        for _ in range(2):
            port_out.write(b"?")
            assert await asyncio.wait_for(port_in.readexactly(1), 9) == b"?"
            await asyncio.sleep(gap)


async def sporadic(writer):
    """25 messages, each just as a timeout of 2 s ends."""
    for i in range(25):
        writer.write(b"%3d\n" % i)
        await asyncio.sleep(2 + i / 25)


@virtual_time
async def test_a_pair_of_ports_is_never_idle():
    (sensor, _, source), (screen, sink, _) = device(), device()
    async with bridges(screen, sensor, Channel(baud=1200, delay=0.1), idle_timeout=2) as ends:
        await sporadic(source)
        assert await heard(sink, 5) == b"".join(b"%3d\n" % i for i in range(25))
        assert not ends.near.failures + ends.far.failures


@virtual_time
async def test_a_ports_bytes_that_cross_a_reset_are_counted(caplog):
    async def hangs_up(reader, writer):
        received.extend(await heard(reader, 1.9))
        writer.transport.abort()

    (sensor, _, source), received = device(), bytearray()
    async with bridges(Server(hangs_up), sensor, Channel(baud=1200, delay=0.3)):
        await asyncio.sleep(5)
        await sporadic(source)
        await asyncio.sleep(10)
    dropped = sum(map(int, re.findall(r"dropped (\d+) (?:unsent )?bytes?", caplog.text)))
    assert (len(received) + dropped, dropped > 0) == (100, True)
