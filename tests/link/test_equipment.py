"""The reliable link on radios, buses and lopsided lines."""

import asyncio
import logging
import re
from contextlib import suppress

import pytest

from hamlink import LinkConfig
from hamlink.testing import Channel, connect, run, virtual_time
from hamlink.testing.path import Path, make_line

from ..equipment import LINES, linked
from ..support import noise, now
from .stations import Station, switch_off


@pytest.mark.parametrize(
    "name", ["telemetry radio", "mesh radio", pytest.param("LoRa module", marks=pytest.mark.slow)]
)
@virtual_time(limit=600)
async def test_bulk_finds_a_radios_packet_size_and_rate(name, caplog):
    caplog.set_level(logging.DEBUG, "hamlink.link")
    line = LINES[name]
    rate, modem = line.bytes_per_second(), line.forward.modem
    data = noise(max(12_000, line.bulk_bytes(seconds=20)))
    async with linked(line, seed=0) as pair:
        pair.a.writer.write(data)
        assert await pair.b.reader.readexactly(len(data)) == data
        stats, share = pair.a.stats, len(data) / now() / rate
    assert int(re.findall(r"packets of (\d+)", caplog.text)[-1]) == modem.packet_bytes
    assert stats.line_bytes_per_second == pytest.approx(rate, rel=0.15)
    assert stats.pace_bytes_per_second == pytest.approx(rate, rel=0.15)
    assert share > 0.5


@virtual_time(limit=4000)
async def test_idle_link_with_no_timeout_keeps_a_duty_cycle_below_1_percent():
    config = LinkConfig(line_baud=2400, half_duplex=True, peer_timeout=None)
    async with connect(Channel(baud=2400), config=config, half_duplex=True) as pair:
        pair.a.writer.write(b"?")
        await pair.b.reader.readexactly(1)
        await asyncio.sleep(3600)
        assert max(pair.a.busy_seconds, pair.b.busy_seconds) < 0.01 * 3600


@pytest.mark.slow
@virtual_time(limit=200)
async def test_keepalives_do_not_lower_the_delivery_rate():
    line = Channel(baud=460800, delay=0.3)
    async with connect(line, config=LinkConfig(line_baud=line.baud)) as pair:

        async def burst_seconds(size, idle_seconds):
            await asyncio.sleep(idle_seconds)
            began = now()
            pair.a.writer.write(bytes(size))
            await pair.b.reader.readexactly(size)
            return now() - began

        await burst_seconds(120_000, 0)
        soon = await burst_seconds(30_000, 2)
        assert await burst_seconds(30_000, 60) < 1.3 * soon


@pytest.mark.slow
def test_upload_on_a_slow_return_path_leaves_half_of_the_download():
    async def downloaded(upload_bytes):
        lines = Channel(baud=57600, delay=0.1), Channel(baud=1200, delay=0.1)
        fast, slow = LinkConfig(line_baud=57600), LinkConfig(line_baud=1200)
        async with connect(*lines, config=fast, config_b=slow) as pair:
            pair.a.writer.write(bytes(700_000))
            pair.b.writer.write(bytes(upload_bytes))
            with suppress(TimeoutError):
                await asyncio.wait_for(pair.b.reader.readexactly(700_000), 120)
            return pair.b.stats.bytes_received

    assert run(downloaded(20_000), limit=200) >= run(downloaded(0), limit=200) / 2 > 0


@pytest.mark.parametrize("burst_bits", [0, 32])
@virtual_time(limit=600)
async def test_half_duplex_survives_a_driver_that_cuts_each_turns_last_byte(burst_bits):
    config = LinkConfig(line_baud=9600, half_duplex=True, burst_bits=burst_bits)
    there, home = make_line(Channel(baud=9600), Channel(baud=9600), True)
    a, b, cuts = Station(there, home, config, 1), Station(home, there, config, 2), []

    def cutting(path, port):
        def hear(data):
            if not path.was_sending(now() + 1e-5, now() + 2e-5):
                cuts.append(data[-1])
                data = data[:-1]
            if data:
                port.hear(data)

        return hear

    there.on_data, home.on_data = cutting(there, b.port), cutting(home, a.port)
    for seed in range(50):
        await asyncio.sleep(0.2)
        a.writer.write(noise(20, seed))
        b.writer.write(await b.reader.readexactly(20))
        assert await a.reader.readexactly(20) == noise(20, seed)
    assert len(cuts) >= 100
    await switch_off(a, b)


@pytest.mark.parametrize("seed", range(6))
@virtual_time(limit=60)
async def test_two_of_three_stations_that_start_together_connect(seed):
    channel, config = Channel(baud=19200), LinkConfig(line_baud=19200, half_duplex=True)
    paths = [Path(channel, stream) for stream in range(3)]
    bus = {it: Station(it, Path(channel, 0), config, 3 * seed + n) for n, it in enumerate(paths)}

    def broadcasting(source):
        def hear(data):
            others, began = [it for it in paths if it is not source], now() - len(data) / 1920
            if not any(it.was_sending(began + 1e-6, now() - 1e-6) for it in others):
                for other in others:
                    bus[other].port.hear(data)

        return hear

    for path in paths:
        path.on_data = broadcasting(path)
    waits = [asyncio.wait_for(it.writer.transport.wait_connected(), 20) for it in bus.values()]
    results = await asyncio.gather(*waits, return_exceptions=True)
    assert sum(not isinstance(it, Exception) for it in results) == 2
    await switch_off(*bus.values())
