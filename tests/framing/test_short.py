import random
from functools import partial
from zlib import crc32

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hamlink import FrameDecoder, FrameEncoder, LinkConfig
from hamlink.framing.body import BodyDecoder
from hamlink.framing.encoder import encode_frame
from hamlink.framing.layered import layered_shape
from hamlink.framing.plain import PlainShape, plain_shape
from hamlink.framing.short import ShortShape, pack_marker, short_shape
from hamlink.framing.whitening import whitened

from ..support import bits_apart, burst, flip, noise
from .test_frames import NO_REPAIR, decode

encode = FrameEncoder(LinkConfig(short_frames=True)).encode
plain = FrameEncoder().encode


def bare(payload):
    return encode_frame(payload, short_shape(len(payload), 0))


def layered(payload):
    return encode_frame(payload, layered_shape(len(payload), 5, 4, 0))


@pytest.mark.parametrize(
    ("settings", "size", "wire_bytes"),
    [
        ({"short_frames": True}, 1, 29),
        ({"short_frames": True}, 36, 68),
        ({"burst_bits": 0}, 1, 18),
        ({"burst_bits": 0, "short_frames": False}, 1, 28),
        ({"short_frames": True, "burst_bits": 33}, 1, 38),
        ({"short_frames": True, "parity": "odd"}, 1, 39),
        ({"short_frames": True}, 300, 362),
    ],
)
def test_overhead(settings, size, wire_bytes):
    assert len(FrameEncoder(LinkConfig(**settings)).encode(bytes(size))) == wire_bytes


@given(st.binary(max_size=255), st.sampled_from([0, 2, 4]), st.integers(1, 50))
def test_round_trip(payload, row_bytes, chunk):
    wire = encode_frame(payload, short_shape(len(payload), row_bytes))
    received, stats = decode(wire * 2, chunk)
    assert received == [payload] * 2
    assert stats.bytes_skipped == stats.frames_failed == stats.marker_errors == 0


def test_every_marker_reads_back_with_any_one_wrong_bit_and_with_no_two():
    rng = random.Random(0)
    for fields in range(1 << 11):
        if read := ShortShape.parse(marker := pack_marker(fields)):
            assert marker == (read.shape.tail if read.is_tail else read.shape.head)
            assert ShortShape.parse(flip(marker, rng.randrange(32))).shape.head == read.shape.head
        assert not ShortShape.parse(flip(marker, *rng.sample(range(32), 2)))


@pytest.mark.parametrize("size", [0, 1, 36, 200])
@pytest.mark.parametrize("neighbour", [encode, plain, layered], ids=["short", "plain", "layered"])
def test_a_burst_at_any_offset_loses_nothing_and_is_counted_exactly(size, neighbour):
    rng, payloads = random.Random(size), [b"before", noise(size), noise(min(size, 6), 1)]
    before, frame = neighbour(payloads[0]), encode(payloads[1])
    wire = before + frame + neighbour(payloads[2])
    for first in range(8 * len(before) - 31, 8 * len(before + frame)):
        for pattern in (None, rng):
            damaged = burst(wire, first, 32, pattern)
            received, stats = decode(damaged, config=NO_REPAIR)
            assert received == payloads, first
            assert stats.bits_corrected + stats.marker_errors == bits_apart(wire, damaged), first
            assert stats.frames_failed == stats.bytes_skipped == 0, first


def test_a_burst_that_turns_a_marker_into_any_other_loses_nothing():
    payloads = [b"one", b"two", b"three"]
    first, second, third = map(encode, payloads)
    for marker in map(pack_marker, range(1 << 11)):
        for damaged in marker + second[4:], second[:-4] + marker:
            assert decode(first + damaged + third, config=NO_REPAIR)[0] == payloads


@pytest.mark.parametrize("outer", [encode, plain, layered], ids=["short", "plain", "layered"])
def test_a_burst_that_plants_a_marker_in_a_body_loses_nothing(outer):
    rng, wire = random.Random(1), outer(noise(60))
    for at in range(len(wire) - 3):
        for fields in rng.sample(range(1 << 11), 5):
            damaged = wire[:at] + pack_marker(fields) + wire[at + 4 :] + encode(b"next")
            received, stats = decode(damaged, rng.choice([1, None]), NO_REPAIR)
            assert (received, stats.frames_failed) == ([noise(60), b"next"], 0)


def test_a_lost_or_added_byte_is_repaired():
    wire = encode(noise(100))
    for at in range(len(wire)):
        for damaged in wire[:at] + wire[at + 1 :], wire[:at] + b"?" + wire[at:]:
            assert decode(damaged + encode(b"next"))[0] == [noise(100), b"next"], at


@pytest.mark.parametrize("cut_frame", [encode, bare, plain, layered])
@pytest.mark.parametrize("next_frame", [encode, bare])
def test_a_frame_cut_at_any_byte_takes_no_other_with_it(cut_frame, next_frame):
    first = cut_frame(b"cut short")
    for cut in range(len(first) - 3):  # a bare frame's first bytes may pass for a tail's last
        received, _ = decode(first[:cut] + next_frame(noise(30)) + next_frame(b"last"))
        assert received in ([noise(30), b"last"], [b"cut short", noise(30), b"last"]), cut


def test_a_bare_frame_with_a_wrong_bit_is_one_failed_frame():
    wire = bare(noise(30))
    for bit in range(32, 8 * len(wire)):
        received, stats = decode(flip(wire, bit) + bare(b"next"))
        assert (received, stats.frames_failed) == ([b"next"], 1)


@pytest.mark.slow
def test_chunking_changes_neither_frames_nor_counters():
    for seed in range(200):
        rng = random.Random(seed)
        payloads = [noise(rng.choice([0, 1, 30, 200]), seed + i) for i in range(8)]
        wire = bytearray().join(rng.choice([encode, bare, plain])(p) for p in payloads)
        for _ in range(rng.randrange(12)):
            at, junk = rng.randrange(len(wire)), rng.randbytes(rng.choice([0, 1, 1, 4, 9]))
            marker = pack_marker(rng.randrange(1 << 11))
            wire[at : at + rng.choice([0, 1, 1, 4, 9, 40])] = rng.choice([junk, junk, marker])
        whole = decode(bytes(wire))
        assert whole == decode(bytes(wire), 1) == decode(bytes(wire), rng.randint(2, 200)), seed
        remaining = iter(payloads)
        assert all(payload in remaining for payload in whole[0]), seed


@pytest.mark.parametrize("chunk", [1, None])
@pytest.mark.parametrize("outer", [encode, bare, plain])
@pytest.mark.parametrize("inner", [encode, bare, plain])
def test_a_frame_inside_a_payload_is_not_delivered(outer, inner, chunk):
    for payload in (inner(b"inner") * 3, whitened(inner(b"inner") * 3, 0).tobytes()):
        assert decode(outer(payload), chunk)[0] == [payload]


@pytest.mark.parametrize("chunk", [1, 7, None])
def test_a_frame_of_version_1_may_be_full_of_short_markers(chunk):
    """Its sender knew nothing of them, and so did not keep them out."""
    rng = random.Random(2)
    markers = b"".join(pack_marker(rng.randrange(1 << 11)) for _ in range(100))
    payload, shape = whitened(markers, 0).tobytes(), plain_shape(400, 7, False, True, 0)
    wire = encode_frame(payload, last_resort(shape))
    assert markers in wire
    received, stats = decode(wire + encode(b"next"), chunk)
    assert (received, stats.frames_failed, stats.bytes_skipped) == ([payload, b"next"], 0, 0)


def last_resort(shape):
    class Fixed(PlainShape):
        def alternative(self):
            return None

    return Fixed(shape.rows)


def test_markers_that_noise_makes_by_chance_are_no_failed_frames():
    decoder = FrameDecoder()
    assert decoder.feed(noise(1_000_000)) + decoder.finish() == []
    assert (decoder.stats.frames_failed, decoder.stats.bytes_skipped) == (0, 1_000_000)


@pytest.mark.parametrize("gap", [0, 20, 100])
@pytest.mark.parametrize(("kind", "row_bytes"), [("head", 0), ("head", 4), ("tail", 4)])
def test_a_flood_of_markers_costs_bounded_work(kind, row_bytes, gap, monkeypatch):
    work, real = [], BodyDecoder.decode

    def counting(self, shape, body, position):
        work.append(len(body))
        return real(self, shape, body, position)

    monkeypatch.setattr(BodyDecoder, "decode", counting)
    unit = getattr(short_shape(255, row_bytes), kind) + bytes(gap)
    wire = unit * (30_000 // len(unit)) + encode(b"alive")
    assert decode(wire)[0] == [b"alive"]
    assert sum(work) <= 5 * len(wire)


@pytest.mark.parametrize(
    "payload", [bytes(3), bytes(8), b"21" + crc32(b"21").to_bytes(4, "little")]
)
def test_a_head_that_reads_as_a_shorter_frame_never_cuts_the_payload(payload):
    for shape_for in partial(short_shape, row_bytes=4), lambda size: layered_shape(size, 3, 4, 0):
        shape = shape_for(len(payload))
        rest = encode_frame(payload, shape)[shape.MARKER_BYTES :]
        for size in range(len(payload)):
            frames = FrameDecoder().feed(shape_for(size).head + rest)
            assert [frame.payload for frame in frames] == [payload]
