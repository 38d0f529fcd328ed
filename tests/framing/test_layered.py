import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hamlink import ConfigError, FrameDecoder, FrameEncoder, LinkConfig
from hamlink.framing import body
from hamlink.framing.layered import DEPTHS, LayeredShape, layered_shape, pack_marker
from hamlink.framing.scanner import Scanner
from hamlink.framing.shape import MAX_BODY_BYTES
from hamlink.framing.whitening import whitened
from hamlink.testing import BitFlips, Channel, Injector

from ..support import bits_apart, burst, flip, noise
from .test_frames import NO_REPAIR, decode


def encoder(rate, **settings):
    return FrameEncoder(LinkConfig(expected_ber=rate, **settings)).encode


def shape_of(frame):
    return LayeredShape.parse(frame[:16]).shape


@given(
    st.floats(0, 0.05),
    st.integers(1, 2000),
    st.lists(st.binary(max_size=200), min_size=1, max_size=3),
    st.integers(1, 500),
)
def test_round_trip(rate, burst_bits, payloads, chunk):
    received, stats = decode(b"".join(map(encoder(rate, burst_bits=burst_bits), payloads)), chunk)
    assert received == payloads
    assert stats.bytes_skipped == stats.bits_corrected == stats.marker_errors == 0


@pytest.mark.parametrize("rate", [None, 0, 1e-7])
def test_a_line_that_needs_no_layers_gets_the_frames_of_release_1(rate):
    assert encoder(rate)(noise(1024)) == FrameEncoder().encode(noise(1024))


@pytest.mark.parametrize(
    ("rate", "size", "frames", "least"),
    [
        (1e-3, 1024, 300, 0.84),
        (1e-2, 1024, 60, 0.68),
        (3e-2, 300, 40, 0.4),
        (5e-2, 1024, 8, 0.35),
        (5e-2, 1, 200, 0),
    ],
)
def test_the_expected_noise_loses_nothing_and_every_flip_is_counted(rate, size, frames, least):
    payloads, injector = [noise(size, i) for i in range(frames)], Injector(Channel(BitFlips(rate)))
    wire = b"".join(map(encoder(rate), payloads))
    received, stats = decode(injector.apply(wire), config=NO_REPAIR)
    assert received == payloads
    assert stats.bits_corrected + stats.marker_errors == injector.injected.bits_flipped
    assert stats.bit_error_rate == pytest.approx(rate, rel=0.1)
    assert size * frames / len(wire) > least


@pytest.mark.parametrize(
    ("size", "rate", "burst_bits"), [(0, 1e-2, 32), (100, 1e-3, 32), (30, 3e-2, 32), (9, 1e-2, 99)]
)
def test_a_burst_at_any_offset_loses_nothing_and_is_counted_exactly(size, rate, burst_bits):
    payloads, rng = [noise(size), b"next"], random.Random(size)
    first, second = map(encoder(rate, burst_bits=burst_bits), payloads)
    assert shape_of(first).rows.row_bytes >= burst_bits / 8
    for start in range(8 * len(first)):
        damaged = burst(first + second, start, burst_bits, rng if start % 2 else None)
        received, stats = decode(damaged, config=NO_REPAIR)
        assert received == payloads, start
        assert stats.bits_corrected + stats.marker_errors == bits_apart(first + second, damaged)


def test_a_double_burst_is_repaired():
    frame = encoder(1e-3)(noise(200))
    for start in range(0, 8 * len(frame), 23):
        damaged = burst(frame, start, 64)
        received, stats = decode(damaged)
        assert received == [noise(200)]
        assert stats.bits_corrected + stats.marker_errors == bits_apart(frame, damaged)


@pytest.mark.parametrize("inserted", [False, True])
@pytest.mark.parametrize(("size", "rate"), [(1, 1e-2), (100, 1e-3), (60, 3e-2)])
@pytest.mark.slow
def test_a_slip_of_up_to_a_row_at_any_offset_loses_nothing(size, rate, inserted):
    payloads = [b"before", noise(size), b"after"]
    before, frame, after = map(encoder(rate), payloads)
    for run in 1, shape_of(frame).rows.row_bytes:
        for at in range(len(frame)):
            rest = frame[at:] + after
            rest = noise(run, at) + rest if inserted else rest[run:]
            received, stats = decode(before + frame[:at] + rest)
            assert received == payloads, (run, at)
            assert stats.frames_failed == 0, (run, at)


@pytest.mark.parametrize("rate", [1e-3, 1e-2, 3e-2])
def test_a_slip_is_repaired_in_the_noise_that_was_expected(rate):
    frame, injector = encoder(rate)(noise(300)), Injector(Channel(BitFlips(rate)))
    offsets = range(20, len(frame) - 20, len(frame) // 50)
    saved = [decode(injector.apply(frame[:at] + frame[at + 1 :]))[0] for at in offsets]
    assert saved.count([noise(300)]) >= 0.9 * len(saved)


@pytest.mark.slow
def test_chunking_changes_neither_frames_nor_counters_when_formats_mix():
    encoders = encoder(None), encoder(1e-2)
    for seed in range(80):
        rng = random.Random(seed)
        payloads = [noise(rng.choice([0, 30, 100]), seed + i) for i in range(6)]
        wire = bytearray(b"".join(rng.choice(encoders)(payload) for payload in payloads))
        for _ in range(rng.randrange(12)):
            at = rng.randrange(len(wire))
            wire[at : at + rng.choice([0, 1, 4, 16, 40])] = rng.randbytes(rng.choice([0, 1, 4, 16]))
        whole = decode(bytes(wire))
        assert whole == decode(bytes(wire), 1) == decode(bytes(wire), rng.randint(2, 200))
        remaining = iter(payloads)
        assert all(payload in remaining for payload in whole[0])


@pytest.mark.parametrize("inner", [None, 1e-2])
@pytest.mark.parametrize("outer", [None, 1e-2])
def test_a_frame_inside_a_payload_is_not_delivered(inner, outer):
    payload = whitened(encoder(inner)(b"inner"), 0).tobytes()
    assert decode(encoder(outer)(payload), 1)[0] == [payload]


def test_markers_show_the_noise_when_no_body_survives_it():
    wire = b"".join(encoder(None)(noise(1024, i)) for i in range(300))
    received, stats = decode(Injector(Channel(BitFlips(2e-2))).apply(wire))
    assert received == []
    assert stats.bit_error_rate == pytest.approx(2e-2, rel=0.15)


def test_limits_are_named():
    with pytest.raises(ValueError, match=r"2,000 bytes exceeds the 1,\d+ .* expected_ber=0.05"):
        encoder(0.05, max_payload=2000)(bytes(2000))
    with pytest.raises(ConfigError, match="burst_bits must be at most 2,000"):
        encoder(0.05, burst_bits=2001)


def test_no_marker_can_claim_more_than_the_decoder_keeps():
    for depth in DEPTHS[0], DEPTHS[40], DEPTHS[-1]:
        shapes = filter(None, (layered_shape(16400, depth, w, 0) for w in range(1, 4097, 13)))
        assert all(shape.rows.block_bytes <= MAX_BODY_BYTES for shape in shapes)
    assert LayeredShape.parse(pack_marker(127 << 27 | 16400 << 12 | 99))
    assert not LayeredShape.parse(pack_marker(127 << 27 | 16401 << 12 | 99))
    assert not LayeredShape.parse(pack_marker(16400 << 12 | 99)), "its words are too long"


@pytest.mark.parametrize("hopeless", [False, True])
def test_a_scanner_stops_at_its_limit_and_goes_on_later(hopeless):
    frame, scanner = encoder(1e-2)(noise(1024)), Scanner(repair=True)
    scanner.feed(50 * (frame[:16] + noise(len(frame) - 32) + frame[-16:] if hopeless else frame))
    stats, seen = scanner.tally.stats, [0]
    while len(seen) == 1 or scanner.behind:
        list(scanner.frames(15_000))
        seen.append(stats.frames_received + stats.frames_failed)
        assert seen[-1] - seen[-2] <= 3
    assert seen[-1] == 50


@pytest.mark.slow
def test_wrong_frames_pass_a_short_crc_once_in_so_many_trials():
    class FourBits:
        wrong_trials = 0

        def __contains__(self, key):
            self.wrong_trials += key != 0
            return key & 0xF == 0

    keys, rng, wrong = FourBits(), random.Random(5), 0
    for seed in range(150):
        scanner, payload = Scanner(repair=True), noise(100, seed)
        scanner.bodies.keys, before = keys, keys.wrong_trials
        damaged = burst(encoder(1e-3)(payload), rng.randrange(128, 800), 90, rng)
        decoded = list(scanner.scan(flip(damaged, *rng.sample(range(128, 900), 2))))
        wrong += any(d.payload != payload for d in decoded)
        assert keys.wrong_trials - before <= 3 * body.MAX_TRIALS + 4
    assert 0 < wrong <= 1.3 * keys.wrong_trials / 16


def test_a_cut_frame_is_saved_at_the_end_of_the_input():
    decoder, frame = FrameDecoder(), encoder(1e-2)(noise(100))
    assert decoder.feed(frame[:-18]) == []
    assert [frame.payload for frame in decoder.finish()] == [noise(100)]
