"""One-way links that expect noise, or the loss of whole frames."""

import asyncio
from random import Random

import pytest

from hamlink import DataLossError, FrameDecoder, FrameEncoder, LinkConfig, LinkResetError
from hamlink.link.oneway.rebuilder import MAX_HELD
from hamlink.link.packets import (
    FecKind,
    FecPacket,
    ParityPacket,
    has_parity,
    new_stream_id,
    parse_unkeyed,
)
from hamlink.testing import BitFlips, Channel, DropAt, LoseChunks, Outage, connect, virtual_time

from ..support import close, noise, now, transfer
from .oneway import Sink, frames_of, trial

TENTH = {"expected_loss": 0.1}
SMALL = TENTH | {"max_payload": 10}


@pytest.mark.parametrize(
    ("size", "ber", "loss", "seeds", "least"),
    [
        (1_000_000, 0, 0.1, 4, 0.67),
        (200_000, 0, 0.5, 3, 0.28),
        (500_000, 0, 0.01, 3, 0.78),
        (300_000, 1e-3, 0, 1, 0.84),
        (100_000, 1e-2, 0, 1, 0.68),
        (30_000, 3e-2, 0.2, 1, 0.2),
        (3000, 0, 0.1, 200, 0.1),
        (1, 0, 0.3, 200, 0),
        (1, 5e-2, 0, 50, 0),
    ],
)
def test_what_was_expected_loses_nothing(size, ber, loss, seeds, least):
    for seed in range(seeds):
        whole, rate = trial(size, ber, loss, {"expected_ber": ber, "expected_loss": loss}, seed)
        assert whole
        assert rate > least


def test_a_frame_with_nothing_missing_before_it_is_handed_on_at_once():
    sink, frames = Sink(), frames_of(noise(30), **SMALL)
    for count, frame in enumerate(frames[:3], 1):
        assert sink.hear(frame).data == noise(30)[: 10 * count]


@pytest.mark.parametrize("lost", range(4))
def test_a_rebuilt_frame_has_its_own_counter_and_shows_in_the_loss_rate(lost):
    frames = frames_of(noise(35), **SMALL)
    sink = Sink().hear(*frames[:lost], *frames[lost + 1 :])
    assert (sink.data, sink.ended, sink.error) == (noise(35), True, None)
    assert (sink.stats.frames_rebuilt, sink.stats.frames_lost) == (1, 0)
    assert sink.stats.frame_loss_rate == pytest.approx(1 / 5)


def test_the_counters_of_an_unprotected_stream_say_what_to_expect():
    rng = Random(0)
    frames = [frame for frame in frames_of(noise(20_000), max_payload=10) if rng.random() > 0.2]
    assert Sink(on_loss="skip").hear(*frames).stats.frame_loss_rate == pytest.approx(0.2, abs=0.02)


def test_zeros_at_the_end_of_a_rebuilt_packet_are_kept():
    assert Sink().hear(*frames_of(b"x" + bytes(9), **SMALL)[1:]).data == b"x" + bytes(9)


def test_a_loss_beyond_the_plan_is_reported_as_without_parity():
    frames = frames_of(noise(50), **SMALL)
    sink = Sink().hear(*frames[:2], frames[4], frames[-1])
    assert isinstance(sink.error, DataLossError)
    assert (sink.data, str(sink.error)) == (noise(50)[:20], "lost 2 frames after 20 good bytes")
    sink = Sink(on_loss="skip").hear(*frames[:2], frames[4], frames[-1])
    assert (sink.data, sink.stats.frames_lost) == (noise(50)[:20] + noise(50)[40:], 2)


@pytest.mark.parametrize("loss", [0.01, 0.1, 0.5])
def test_an_outage_within_the_plan_is_rebuilt(loss):
    frames = frames_of(noise(8000), max_payload=10, expected_loss=loss)
    assert Sink().hear(*frames[:300], *frames[300 + int(256 * loss) :]).data == noise(8000)


def test_a_long_outage_in_mid_stream_holds_a_bounded_number_of_packets():
    data, sink = noise(20_000), Sink(on_loss="skip")
    frames = frames_of(data, **SMALL)
    for frame in frames[:100] + frames[400:]:
        sink.hear(frame)
        assert len(sink.link._receiver.rebuilder._held) <= MAX_HELD
    assert sink.ended
    assert data.endswith(sink.data[-15_000:])
    assert len(sink.data) + 10 * sink.stats.frames_lost == len(data)


def test_a_lost_end_is_made_up_for_after_a_second():
    sink = Sink().hear(*frames_of(b"all", **TENTH)[:-1])
    assert not sink.wait(0.9).ended
    assert (sink.wait(1).ended, sink.error, sink.stats.frames_rebuilt) == (True, None, 1)


@pytest.mark.parametrize("data", [b"", b"reading"])
@virtual_time
async def test_an_end_that_follows_a_pause_is_protected_too(data):
    config = LinkConfig(reliable=False, **TENTH)
    async with connect(Channel(), Channel(Outage(0)), config=config) as pair:
        pair.a.writer.write(data)
        await asyncio.sleep(5)
        pair.a.set_channel(Channel(DropAt(0, 40), DropAt(230, 1000)))
        pair.a.writer.close()
        assert await asyncio.wait_for(pair.b.reader.read(), 31) == data


@pytest.mark.parametrize("first_heard", [0, 1])
def test_the_next_stream_is_not_joined_to_one_whose_end_was_rebuilt(first_heard):
    first, second = frames_of(b"first", 1, **TENTH), frames_of(b"second", 2, **TENTH)
    sink = Sink().hear(*first[:-1], second[first_heard])
    assert (sink.data, sink.ended) == (b"first", True)
    assert "another stream began" in str(sink.error)


def test_a_gap_that_no_parity_follows_is_reported_after_half_a_minute():
    frames = frames_of(noise(30), **SMALL)
    sink = Sink().hear(frames[0], frames[2])
    assert not sink.wait(29).error
    assert str(sink.wait(30).error) == "lost 1 frame after 10 good bytes"


def test_parity_from_another_stream_with_the_same_id_rebuilds_nothing():
    first, second = (frames_of(noise(40, seed), **SMALL) for seed in (1, 2))
    mixed = [f for f in second[4:-1] if parse_unkeyed(FrameDecoder().feed(f)[0].payload).mask > 1]
    sink = Sink().hear(*first[:3], *mixed, second[-1])
    assert sink.data == noise(40, 1)[:30]
    assert (sink.stats.frames_rebuilt, type(sink.error)) == (0, DataLossError)


def test_a_restart_shows_even_if_only_its_parity_does():
    first, second = frames_of(noise(90), **SMALL), frames_of(noise(20), **SMALL)
    assert isinstance(Sink().hear(*first[:4], second[2]).error, LinkResetError)


def test_senseless_numbers_cost_no_time_and_deliver_nothing():
    encode, rng, sink = FrameEncoder().encode, Random(0), Sink(on_loss="skip")
    stream = new_stream_id(rng, with_parity=True)
    for number in range(0, 1 << 34, 1 << 26):
        packet = ParityPacket(stream, number, False, None, rng.getrandbits(256), noise(9, number))
        sink.hear(encode(packet.pack()))
    assert sink.hear(encode(FecPacket(FecKind.END, stream, 0).pack())).ended
    assert sink.data == b""


def test_no_stream_without_parity_claims_to_have_it():
    rng = Random(0)
    assert not any(has_parity(new_stream_id(rng, with_parity=False)) for _ in range(50_000))


@pytest.mark.parametrize(("period", "longest"), [(5, 0.6), (0.2, 1), (0.02, 1.5)])
@virtual_time
async def test_sparse_telemetry_is_rebuilt_without_waiting_for_more(period, longest):
    config = LinkConfig(reliable=False, line_baud=57600, expected_loss=0.2)
    channel = Channel(LoseChunks(0.07, 64), baud=57600)
    async with connect(channel, Channel(Outage(0)), config=config) as pair:

        async def write():
            for number in range(300):
                pair.a.writer.write(number.to_bytes(20))
                await asyncio.sleep(period)

        writing = asyncio.create_task(write())
        for number in range(300):
            assert await pair.b.reader.readexactly(20) == number.to_bytes(20)
            assert now() - number * period < longest
        await writing
        assert pair.b.stats.frames_rebuilt > 15


@virtual_time
async def test_both_directions_at_once_and_a_receiver_that_was_told_nothing():
    config = LinkConfig(reliable=False, expected_ber=1e-2, expected_loss=0.2, max_payload=200)
    channel = Channel(BitFlips(1e-2), LoseChunks(0.05, 256), baud=115200)
    async with connect(channel, Channel(), config=config, config_b=LinkConfig(reliable=False)) as p:
        await asyncio.gather(transfer(p.a, p.b, noise(20_000)), transfer(p.b, p.a, noise(5000)))
        await close(p.a.writer, p.b.writer)
        assert p.b.stats.frames_rebuilt > 0


def test_the_largest_payload_leaves_room_for_parity():
    frames = frames_of(noise(16384), max_payload=16384, **TENTH)
    assert Sink().hear(*frames[1:]).data == noise(16384)
