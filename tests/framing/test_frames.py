import random
import tracemalloc
from array import array

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hamlink import FrameDecoder, FrameEncoder, LinkConfig
from hamlink.framing.body import BodyDecoder
from hamlink.framing.plain import PlainShape, pack_marker, plain_shape
from hamlink.framing.shape import MAX_BODY_BYTES, MAX_ROW_BYTES
from hamlink.framing.whitening import whitened

from ..support import bits_apart, burst, flip, noise

NO_REPAIR = LinkConfig(repair=False)
encode = FrameEncoder().encode

configs = st.builds(
    LinkConfig,
    data_bits=st.integers(1, 247),
    burst_bits=st.integers(1, 300),
    parity=st.sampled_from(["even", "odd"]),
    extended=st.booleans(),
)


def decode(wire, chunk=None, config=None):
    decoder = FrameDecoder(config)
    chunk = chunk or len(wire)
    pieces = (wire[i : i + chunk] for i in range(0, len(wire), chunk))
    return [frame.payload for piece in pieces for frame in decoder.feed(piece)], decoder.stats


@pytest.mark.parametrize(("size", "most"), [(1, 40), (256, 316), (1024, 1184)])
def test_overhead(size, most):
    assert len(encode(bytes(size))) <= most


@given(configs, st.lists(st.binary(max_size=300), min_size=1, max_size=4), st.integers(1, 500))
def test_round_trip(config, payloads, chunk):
    encoder = FrameEncoder(config)
    wire = b"".join(map(encoder.encode, payloads))
    received, stats = decode(wire, chunk)
    assert received == payloads
    assert stats.bytes_skipped == stats.bits_corrected == stats.marker_errors == 0
    assert stats.wire_bytes_received == encoder.stats.wire_bytes_sent == len(wire)
    assert stats.bytes_received == encoder.stats.bytes_sent == sum(map(len, payloads))
    assert stats.frames_received == encoder.stats.frames_sent == len(payloads)


@pytest.mark.parametrize(("data_bits", "burst_bits"), [(1, 1), (2, 32768), (247, 1)])
def test_the_largest_frames_are_found_by_their_tails(data_bits, burst_bits):
    config = LinkConfig(max_payload=16384, data_bits=data_bits, burst_bits=burst_bits)
    frame = FrameEncoder(config).encode(noise(16384))
    wire = noise(200_000, 1) + burst(frame, 0, 72)
    assert decode(wire, 1000)[0] == [noise(16384)]


def test_no_marker_can_claim_more_than_the_decoder_keeps():
    claims = (plain_shape(16400, width, False, True, 0) for width in range(67, MAX_ROW_BYTES + 1))
    assert max(shape.rows.block_bytes for shape in claims) <= MAX_BODY_BYTES


@pytest.mark.parametrize(
    ("size", "settings"),
    [
        (0, {}),
        (1, {}),
        (37, {"extended": False, "parity": "odd"}),
        (256, {}),
        pytest.param(1024, {}, marks=pytest.mark.slow),
        (5, {"burst_bits": 200}),
        (90, {"burst_bits": 13, "data_bits": 247}),
    ],
)
def test_a_burst_at_any_offset_loses_nothing_and_is_counted_exactly(size, settings):
    config, rng = LinkConfig(**settings), random.Random(size)
    payloads = [noise(size), noise(min(size, 20), 1)]
    wire = b"".join(map(FrameEncoder(config).encode, payloads))
    for first in range(8 * len(wire)):
        for pattern in (None, rng):
            damaged = burst(wire, first, config.burst_bits, pattern)
            received, stats = decode(damaged, config=NO_REPAIR)
            assert received == payloads, first
            assert stats.bits_corrected + stats.marker_errors == bits_apart(wire, damaged), first
            assert stats.frames_failed == stats.bytes_skipped == 0, first


def test_each_flip_is_counted_where_it_fell():
    wire = encode(noise(100))
    for bit in range(8 * len(wire)):
        _, stats = decode(flip(wire, bit))
        in_body = 72 <= bit < 8 * len(wire) - 72
        assert stats.bits_corrected == stats.frames_corrected == in_body
        assert stats.marker_errors == (not in_body)
        assert stats.bit_error_rate == in_body / (8 * (len(wire) - 18))


@pytest.mark.parametrize(
    "seeds", [range(100), pytest.param(range(100, 500), marks=pytest.mark.slow)]
)
def test_chunking_changes_neither_frames_nor_counters(seeds):
    for seed in seeds:
        check_chunking(seed)


def check_chunking(seed):
    rng = random.Random(seed)
    payloads = [noise(rng.choice([0, 1, 30, 300]), seed + i) for i in range(8)]
    wire = bytearray(b"".join(map(encode, payloads)))
    for _ in range(rng.randrange(12)):
        at = rng.randrange(len(wire))
        wire[at : at + rng.choice([0, 1, 1, 4, 9, 40])] = rng.randbytes(rng.choice([0, 1, 1, 4, 9]))
    whole = decode(bytes(wire))
    assert whole == decode(bytes(wire), 1) == decode(bytes(wire), rng.randint(2, 200))
    remaining = iter(payloads)
    assert all(payload in remaining for payload in whole[0])


def test_a_frame_comes_out_as_soon_as_its_body_is_in():
    wire, decoder = encode(b"prompt"), FrameDecoder()
    assert decoder.feed(wire[:-10]) == []
    assert [frame.payload for frame in decoder.feed(wire[-10:-9])] == [b"prompt"]
    assert decoder.feed(wire[-9:]) == []


@pytest.mark.parametrize("extended", [False, True])
def test_noise_beyond_the_code_is_a_failed_frame_and_no_correction(extended):
    rng = random.Random(1)
    wire = FrameEncoder(LinkConfig(extended=extended)).encode(noise(500))
    for _ in range(200):
        received, stats = decode(flip(wire, *rng.sample(range(72, 8 * len(wire) - 72), 80)))
        assert (received, stats.frames_failed, stats.bits_corrected) == ([], 1, 0)


def test_joining_at_any_byte_gives_every_later_frame():
    first, rest = encode(noise(200)), encode(b"two") + encode(b"three")
    for cut in range(len(first)):
        received, _ = decode(first[cut:] + rest)
        assert received in ([b"two", b"three"], [noise(200), b"two", b"three"])


def test_a_frame_cut_at_any_byte_holds_up_nothing():
    first = encode(noise(1000))
    for cut in range(9, len(first)):
        received, stats = decode(first[:cut] + encode(b"next"))
        assert (received, stats.frames_failed) in (([b"next"], 1), ([noise(1000), b"next"], 0))


@pytest.mark.parametrize("chunk", [1, None])
def test_a_frame_inside_a_payload_is_not_delivered(chunk):
    inner = encode(b"inner") * 3
    for payload in (inner, whitened(inner, 0).tobytes()):
        assert decode(encode(payload), chunk)[0] == [payload]


def test_boot_text_is_skipped_and_counted():
    text = b"U-Boot 2024.01\r\nDRAM: 512 MiB\r\n"
    decoder = FrameDecoder()
    frames = decoder.feed(text + encode(b"a") + text + encode(b"b") + text)
    assert [frame.payload for frame in frames] == [b"a", b"b"]
    assert decoder.stats.bytes_skipped == 2 * len(text)
    assert decoder.finish() == []
    assert decoder.stats.bytes_skipped == 3 * len(text)


@pytest.mark.parametrize("level", [b"\x00", b"\xff"])
def test_a_stuck_line_is_no_frame(level):
    for size in range(0, 1025, 7):
        wire = encode(bytes(size))
        assert decode(wire[:9] + level * (len(wire) - 18) + wire[-9:] + level * 50)[0] == []


def test_whitening_breaks_up_runs():
    for level in (b"\x00", b"\xff"):
        assert level * 3 not in encode(level * 1024)


def test_a_later_format_is_passed_over():
    assert PlainShape.parse(pack_marker(5 << 16 | 4))
    assert not any(
        PlainShape.parse(pack_marker(later << 37 | 5 << 16 | 4)) for later in range(1, 16)
    )


@pytest.mark.slow
def test_100_mb_of_garbage_leaves_the_decoder_under_1_mb():
    decoder, rng = FrameDecoder(), random.Random(3)
    tracemalloc.start()
    try:
        for _ in range(1000):
            assert decoder.feed(rng.randbytes(100_000)) == []
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 1_000_000
    assert decoder.stats.bytes_skipped > 99_800_000
    assert [frame.payload for frame in decoder.feed(encode(b"alive"))] == [b"alive"]


@pytest.mark.parametrize("gap", [0, 500, 5000])
@pytest.mark.parametrize("kind", ["head", "tail"])
def test_a_flood_of_markers_costs_bounded_work(kind, gap, monkeypatch):
    work, real = [], BodyDecoder.decode

    def counting(self, shape, body, position):
        work.append(len(body))
        return real(self, shape, body, position)

    monkeypatch.setattr(BodyDecoder, "decode", counting)
    unit = getattr(plain_shape(16000, 250, False, True, 0), kind) + bytes(gap)
    wire = unit * (200_000 // len(unit)) + encode(b"alive")
    assert decode(wire)[0] == [b"alive"]
    assert sum(work) <= 5 * len(wire)


def test_stats_are_a_snapshot_that_converts_to_a_dict():
    decoder = FrameDecoder()
    before = decoder.stats
    decoder.feed(bytearray(encode(array("H", [1, 2]))))
    assert (before.bytes_received, decoder.stats.as_dict()["bytes_received"]) == (0, 4)


def test_misuse_is_named():
    with pytest.raises(ValueError, match="1,025 bytes exceeds max_payload=1024"):
        encode(bytes(1025))
    for wrong in ("text", 5):
        with pytest.raises(TypeError, match="bytes-like"):
            encode(wrong)
