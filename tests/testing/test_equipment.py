"""Modems, fades, USB adapters and presets."""

import asyncio
import time
from dataclasses import replace
from itertools import pairwise
from random import Random

import pytest

from hamlink import ConfigError, LinkConfig
from hamlink.testing import (
    BitFlips,
    Channel,
    DropAt,
    Fades,
    FlipAt,
    Injected,
    Injector,
    Modem,
    Outage,
    UartNoise,
    UsbAdapter,
    connect,
    preset,
    run,
    virtual_time,
)
from hamlink.testing.intake import read_bytes_for
from hamlink.testing.lossy import Relay
from hamlink.testing.path import Path
from hamlink.testing.presets import PRESETS

from ..support import noise, now, transfer, until
from .test_intake import Program, join

# A byte crosses the port in 1 ms, and a full packet is on the air for 0.1 + 0.2 s.
MODEM = Modem(1000, packet_bytes=20, buffer_bytes=50, key_up_seconds=0.1)
FAST = {"air_baud": 100_000, "key_up_seconds": 0}


def radio(*faults, seed=0, delay=0, usb=None, **changes):
    modem = replace(MODEM, **changes)
    return Channel(*faults, seed=seed, baud=10_000, delay=delay, modem=modem, usb=usb)


def listen(channel):
    """Return a path, and the list in which it records the time and the bytes of each delivery."""
    path, heard = Path(channel, stream=0), []
    path.on_data = lambda data: heard.append((now(), data))
    return path, heard


async def carried(channel, data):
    async with connect(channel, bare=True) as pair:
        pair.a.writer.write(data)
        pair.a.writer.write_eof()
        return await pair.b.reader.read(), pair.a


@virtual_time
async def test_a_short_packet_waits_for_a_pause_and_crosses_two_ports_and_the_air():
    received, sender = await carried(radio(delay=0.5), noise(10))
    assert received == noise(10)
    assert now() == pytest.approx(0.010 + 0.001 + 0.1 + 0.1 + 0.5 + 0.010)
    assert sender.busy_seconds == pytest.approx(0.2)


@virtual_time
async def test_a_full_packet_leaves_at_once_and_each_packet_pays_the_key_up_time():
    received, sender = await carried(radio(), noise(45))
    assert received == noise(45)
    assert sender.busy_seconds == pytest.approx(0.3 + 0.3 + 0.15)
    assert now() == pytest.approx(0.020 + 0.75 + 0.005)


@virtual_time
async def test_bytes_that_find_the_buffer_full_are_dropped():
    data = noise(400)
    received, sender = await carried(radio(), data)
    assert received == data[:70] + data[320:340]  # The second packet makes room at 320 ms.
    assert sender.injected == Injected(400, 90, bytes_dropped=310)


@pytest.mark.parametrize(("gap_seconds", "packets"), [(0, 1), (0.0009, 1), (0.0011, 4)])
@virtual_time
async def test_a_pause_of_one_byte_ends_a_packet(gap_seconds, packets):
    path, _ = listen(radio(air_baud=1e9, key_up_seconds=0.001))
    for _ in range(4):
        path.send(bytes(5))
        await asyncio.sleep(0.005 + gap_seconds)
    await asyncio.sleep(1)
    assert path.busy_seconds == pytest.approx(0.001 * packets, abs=1e-6)


@pytest.mark.parametrize(("late_seconds", "packets"), [(0.004, 1), (0.007, 4)])
@virtual_time
async def test_in_real_time_a_late_write_is_not_a_pause(late_seconds, packets, monkeypatch):
    monkeypatch.setattr("hamlink.testing.transmitter.is_virtual", lambda loop: False)
    path, _ = listen(radio(air_baud=1e9, key_up_seconds=0.001))
    for _ in range(4):
        path.send(bytes(5))
        await asyncio.sleep(0.005 + late_seconds)
    await asyncio.sleep(1)
    assert path.busy_seconds == pytest.approx(0.001 * packets, abs=1e-6)


async def test_a_stall_of_the_simulators_own_loop_is_not_a_pause():
    path, heard = listen(radio(air_baud=1e9, key_up_seconds=0.001))
    for _ in range(4):
        path.send(bytes(5))
        time.sleep(0.02)
    await until(lambda: heard)
    assert path.busy_seconds == pytest.approx(0.001, abs=1e-6)


@virtual_time
async def test_packets_are_lost_whole_and_each_way_draws_its_own():
    data = b"".join(bytes([number]) * 20 for number in range(250))
    async with connect(radio(loss_rate=0.3, **FAST), bare=True) as pair:
        for end in pair.a, pair.b:
            end.writer.write(data)
            end.writer.write_eof()
        there, back = await pair.b.reader.read(), await pair.a.reader.read()
    assert there != back
    for received, sender in (there, pair.a), (back, pair.b):
        assert {received.count(number) for number in range(250)} == {0, 20}
        assert len(received) / 5000 == pytest.approx(0.7, abs=0.08)
        assert sender.injected == Injected(5000, len(received), bytes_dropped=5000 - len(received))


def test_the_seed_decides_which_packets_are_lost():
    channels = (radio(seed=seed, loss_rate=0.3, **FAST) for seed in (1, 1, 2))
    first, again, other = (run(carried(channel, noise(2000)))[0] for channel in channels)
    assert first == again != other


@virtual_time
async def test_the_other_faults_act_on_the_bytes_of_packets():
    received, sender = await carried(radio(FlipAt(2), DropAt(3, 2)), b"hello, world")
    assert received == b"Hel, world"
    assert sender.injected == Injected(12, 10, bits_flipped=1, bytes_damaged=1, bytes_dropped=2)


@virtual_time
async def test_an_outage_takes_the_whole_of_a_packet_that_it_touches():
    received, _ = await carried(radio(Outage(0.4, 0.41)), noise(60))
    assert received == noise(60)[:20] + noise(60)[40:]


@pytest.mark.parametrize(
    ("of_modem", "of_line", "heard"),
    [(False, False, b"early late"), (True, False, b"late"), (False, True, b"late")],
)
@virtual_time
async def test_a_half_duplex_modem_is_deaf_while_it_is_on_the_air(of_modem, of_line, heard):
    async with connect(radio(half_duplex=of_modem), bare=True, half_duplex=of_line) as pair:
        pair.a.writer.write(bytes(20))
        await asyncio.sleep(0.3)  # The port has long been idle, but the air has not.
        pair.b.writer.write(b"early ")
        await asyncio.sleep(1)
        pair.b.writer.write(b"late")
        pair.b.writer.write_eof()
        assert await pair.a.reader.read() == heard


@pytest.mark.parametrize("half_duplex", [False, True])
@virtual_time
async def test_half_duplex_follows_a_change_of_modem(half_duplex):
    async with connect(radio(half_duplex=not half_duplex), bare=True) as pair:
        for end in pair.a, pair.b:
            end.set_channel(radio(half_duplex=half_duplex))
            end.writer.write(b"both")
            end.writer.write_eof()
        assert await pair.a.reader.read() == (b"" if half_duplex else b"both")


@virtual_time
async def test_an_echo_has_the_packets_that_were_sent_even_if_they_are_lost():
    async with connect(radio(loss_rate=1), bare=True, echo=True) as pair:
        pair.a.writer.write(noise(100))
        await asyncio.sleep(5)
        assert await pair.a.reader.read(999) == noise(100)[:70]
        assert pair.a.injected == Injected(100, 0, bytes_dropped=100)


@virtual_time
async def test_a_new_air_rate_applies_from_the_next_packet():
    async with connect(radio(), bare=True) as pair:
        pair.a.writer.write(noise(40))
        await asyncio.sleep(0.1)
        pair.a.set_channel(radio(air_baud=2000))
        assert await pair.b.reader.readexactly(40) == noise(40)
        assert now() == pytest.approx(0.02 + 0.3 + 0.2 + 0.02)


@pytest.mark.parametrize("seed", range(30))
@virtual_time
async def test_changes_of_channel_and_pauses_keep_every_byte_in_order(seed):
    rng, data = Random(seed), noise(3000)
    channels = [
        Channel(),
        Channel(baud=4800, delay=0.2),
        Channel(usb=UsbAdapter(0.016, 0.05)),
        Channel(baud=57600, usb=UsbAdapter(0, 0.01)),
        radio(buffer_bytes=3000),
        Channel(baud=115200, modem=Modem(9600, packet_bytes=1, buffer_bytes=3000)),
    ]
    async with connect(rng.choice(channels), bare=True) as pair:
        receiver = pair.b.writer.transport
        for offset in range(0, 3000, 100):
            pair.a.writer.write(data[offset : offset + 100])
            rng.choice([receiver.pause_reading, receiver.resume_reading])()
            await asyncio.sleep(rng.choice([0, 0.003, 0.05, 1]))
            pair.a.set_channel(rng.choice(channels))
        pair.a.writer.write_eof()
        pair.a.set_channel(rng.choice(channels))
        receiver.resume_reading()
        assert await pair.b.reader.read() == data
        assert pair.a.injected == Injected(3000, 3000)


@virtual_time
async def test_a_writer_is_held_back_by_the_port_even_if_every_packet_is_lost():
    async with connect(radio(loss_rate=1), bare=True) as pair:
        pair.a.writer.write(bytes(65536 + 5000))
        await pair.a.writer.drain()
        assert now() == pytest.approx(5, abs=0.3)


@virtual_time
async def test_a_paused_receiver_gets_nothing_until_it_resumes():
    path, heard = listen(radio())
    path.send(noise(20))
    await asyncio.sleep(0.325)  # The packet is crossing the far port.
    path.pause()
    await asyncio.sleep(1)
    assert b"".join(data for _, data in heard) == noise(20)[:4]
    path.resume()
    await asyncio.sleep(0.001)
    assert b"".join(data for _, data in heard) == noise(20)


@virtual_time
async def test_the_loopback_reads_at_the_rate_of_the_port_and_makes_full_packets():
    channel = radio(air_baud=1e9, key_up_seconds=0.001)
    relay, source, sink = join(channel, noise(2000))
    await asyncio.sleep(1)
    assert 1000 <= source.taken <= 1000 + 2 * read_bytes_for(channel)
    await sink.ended.wait()
    assert sink.received == noise(2000)
    assert relay.forward.busy_seconds == pytest.approx(100 * 0.001, abs=1e-4)


@virtual_time
async def test_what_the_equipment_holds_at_an_abort_counts_as_dropped():
    relay, source, sink = join(radio(), noise(5000))
    await asyncio.sleep(0.33)  # There are bytes at both ports, in the buffer and on the air.
    relay.abort()
    await asyncio.sleep(5)
    assert len(sink.received) == 8
    assert relay.forward.injected == Injected(source.taken, 8, bytes_dropped=source.taken - 8)


@virtual_time
async def test_an_adapter_hands_over_batches():
    path, heard = listen(Channel(baud=10_000, usb=UsbAdapter(0.016)))
    path.send(noise(156))
    await asyncio.sleep(1)
    assert [at for at, _ in heard] == pytest.approx([0.016 * n for n in range(1, 11)])
    assert [len(data) for _, data in heard] == [12] + [16] * 9
    assert b"".join(data for _, data in heard) == noise(156)


@virtual_time
async def test_jitter_delays_bytes_by_up_to_its_limit():
    path, heard = listen(Channel(usb=UsbAdapter(0, jitter_seconds=0.01)))
    for _ in range(200):
        path.send(b"x")
        await asyncio.sleep(1)
    delays = sorted(at - second for second, (at, _) in enumerate(heard))
    assert 0 <= delays[0] < 0.001 < 0.009 < delays[-1] <= 0.01


def test_fades_have_their_mean_lengths_and_a_longest():
    injector = Injector(Channel(Fades(6, 2)))
    clear = [bool(injector.apply(b"x", at=tenth / 10)) for tenth in range(60_000)]
    changes = [0, *(i for i in range(1, len(clear)) if clear[i] != clear[i - 1])]
    spells = [(stop - start) / 10 for start, stop in pairwise(changes)]
    assert sum(spells[::2]) / len(spells[::2]) == pytest.approx(6, rel=0.1)
    assert sum(spells[1::2]) / len(spells[1::2]) == pytest.approx(1.9, rel=0.1)
    assert sorted(spells[1::2])[-20] == pytest.approx(6, abs=0.1)
    assert [bool(injector.apply(b"x", at=second)) for second in range(99)] == clear[:990:10]


@pytest.mark.parametrize("make", [Channel, radio])
@virtual_time
async def test_both_ways_fade_together_whatever_their_other_faults(make):
    async with connect(make(Fades(5, 5)), make(BitFlips(0), Fades(5, 5)), bare=True) as pair:
        for second in range(200):
            for end in pair.a, pair.b:
                end.writer.write(bytes([second]))
            await asyncio.sleep(1)
        there, back = await pair.b.reader.read(999), await pair.a.reader.read(999)
    assert there == back
    assert 50 < len(there) < 150


@virtual_time
async def test_both_ways_of_a_loopback_fade_together_though_one_end_comes_late():
    relay = Relay(Channel(Fades(5, 5)), Channel(Fades(5, 5)))
    a = Program(relay.a)
    await asyncio.sleep(7)
    b = Program(relay.b)
    for second in range(200):
        for side in relay.a, relay.b:
            side.data_received(bytes([second]))
        await asyncio.sleep(1)
    assert a.received == b.received
    assert 50 < len(a.received) < 150


@pytest.mark.parametrize("name", PRESETS)
@virtual_time(limit=3600)
async def test_hamlink_crosses_each_preset(name):
    channel = preset(name, seed=1)
    config = LinkConfig(line_baud=channel.baud, half_duplex=channel.modem.half_duplex)
    async with connect(channel, config=config) as pair:
        await transfer(pair.a, pair.b, noise(3000))
        assert pair.a.busy_seconds > 3000 * 10 / channel.modem.air_baud


def test_a_preset_takes_faults_and_a_seed():
    channel = preset("satellite", UartNoise(1e-4), seed=4)
    assert (channel.faults, channel.seed) == ((UartNoise(1e-4), Fades(60, 3)), 4)
    assert (channel.baud, channel.delay, channel.modem.air_baud) == (19200, 0.9, 2400)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Modem(0), "air_baud must be a number of at least 1"),
        (lambda: Modem(300, packet_bytes=0), "packet_bytes must be a whole number"),
        (lambda: Modem(300, buffer_bytes=10), "buffer_bytes must hold a packet of 64 bytes"),
        (lambda: Modem(300, key_up_seconds=-1), "key_up_seconds must be"),
        (lambda: Modem(300, loss_rate=5), "loss_rate must be a number from 0 to 1"),
        (lambda: Modem(300, half_duplex="yes"), "half_duplex must be False or True"),
        (lambda: UsbAdapter(float("nan")), "batch_seconds must be"),
        (lambda: UsbAdapter(0, -1), "jitter_seconds must be"),
        (lambda: Fades(0, 1), "clear_seconds must be"),
        (lambda: Fades(1, float("inf")), "fade_seconds must be"),
        (lambda: Channel(modem=MODEM), "baud must be given with a modem"),
        (lambda: Channel(baud=300, buffer_bytes=9, modem=MODEM), "belongs in the Modem"),
        (lambda: Channel(baud=300, modem="lora"), "modem must be a Modem"),
        (lambda: Channel(usb=0.016), "usb must be a UsbAdapter"),
        (lambda: preset("LoRaWAN"), "preset must be 'lora' or 'telemetry'"),
    ],
)
def test_a_bad_value_is_named(make, cause):
    with pytest.raises(ConfigError, match=cause):
        make()
