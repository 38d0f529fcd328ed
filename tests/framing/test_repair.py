import random

import pytest

from hamlink import FrameDecoder, FrameEncoder, LinkConfig
from hamlink.framing import body
from hamlink.framing.plain import PlainShape
from hamlink.framing.scanner import Scanner

from ..support import bits_apart, burst, flip, noise
from .test_frames import NO_REPAIR, decode, encode


def row_bytes(frame):
    return PlainShape.parse(frame[:9]).shape.rows.row_bytes


@pytest.mark.parametrize("inserted", [False, True])
@pytest.mark.parametrize("size", [1, 60, 256, pytest.param(1024, marks=pytest.mark.slow)])
def test_a_slip_of_up_to_a_row_at_any_offset_loses_nothing(size, inserted):
    payloads = [b"before", noise(size), b"after"]
    before, frame, after = map(encode, payloads)
    for run in {1, 2, row_bytes(frame)}:
        for at in range(len(frame)):
            rest = frame[at:] + after
            rest = noise(run, at) + rest if inserted else rest[run:]
            received, stats = decode(before + frame[:at] + rest)
            assert received == payloads, (run, at)
            assert stats.bit_error_rate == stats.frames_failed == 0, (run, at)
            if 9 < at < len(frame) - 10 - run:
                counted = stats.slips_repaired, stats.bursts_repaired, stats.bits_corrected
                assert counted == (1, 0, 0), (run, at)


@pytest.mark.slow
@pytest.mark.parametrize("solid", [False, True])
@pytest.mark.parametrize(
    ("size", "settings"),
    [
        (1, {}),
        (240, {}),
        pytest.param(256, {}, marks=pytest.mark.slow),
        pytest.param(200, {"burst_bits": 100, "parity": "odd"}, marks=pytest.mark.slow),
    ],
)
def test_a_double_burst_at_any_offset_loses_nothing(size, settings, solid):
    config, rng = LinkConfig(**settings), None if solid else random.Random(size)
    frame = FrameEncoder(config).encode(noise(size))
    repaired = 0
    for first in range(8 * len(frame)):
        damaged = burst(frame, first, 2 * config.burst_bits, rng)
        received, stats = decode(damaged)
        assert received == [noise(size)], first
        assert stats.bits_corrected + stats.marker_errors == bits_apart(frame, damaged)
        assert not (stats.bursts_repaired and stats.bit_error_rate)
        repaired += stats.bursts_repaired
    assert repaired > 4 * len(frame)


def test_a_lost_byte_is_repaired_among_scattered_errors():
    frame = encode(noise(1024))
    depth = 8 * row_bytes(frame)
    damaged = flip(frame, *(800 + 5 * (depth + 1) * i for i in range(10)))  # ten columns
    assert decode(damaged[:600] + damaged[601:])[0] == [noise(1024)]


@pytest.mark.parametrize("config", [None, LinkConfig(data_bits=1, burst_bits=8, extended=False)])
@pytest.mark.parametrize("size", [0, 1, 4, 8, 10, 13, 19])
def test_noise_wedged_into_a_tiny_frame_does_not_double_it(size, config):
    frame = FrameEncoder(config).encode(noise(size))
    for at in range(len(frame)):
        for run in (3, 9, 14, 30, 100, len(frame)):
            wire = frame[:at] + noise(run, at) + frame[at:] + encode(b"end")
            assert decode(wire)[0] in ([noise(size), b"end"], [b"end"]), (at, run)


def test_a_frame_that_lost_its_end_may_overlap_the_next_head():
    wire = encode(noise(1024))[:-25] + encode(b"next")
    assert decode(wire, 1)[0] == decode(wire)[0] == [noise(1024), b"next"]


def test_the_next_head_is_not_taken_for_a_tail_that_came_early():
    first, second = encode(noise(1024)), encode(noise(1024, 1))
    wire = first[:-18] + first[-9:] + second[:-9]
    assert decode(wire, 1) == decode(wire)
    assert decode(wire)[0] == [noise(1024), noise(1024, 1)]


def test_good_frames_do_not_crowd_out_one_that_lost_its_start():
    cut = FrameEncoder(LinkConfig(data_bits=1)).encode(noise(218))[200:]
    wire = encode(b"") * 6 + cut
    assert decode(wire, 1) == decode(wire)
    assert decode(wire)[0] == [b""] * 6 + [noise(218)]


def test_finish_saves_a_frame_that_lacks_its_last_bytes():
    decoder = FrameDecoder()
    assert decoder.feed(encode(noise(1024))[:-30]) == []
    assert [frame.payload for frame in decoder.finish()] == [noise(1024)]


def test_repair_can_be_turned_off():
    frame = encode(noise(240))
    for damaged in (frame[:99] + frame[100:], burst(frame, 800, 64)):
        received, stats = decode(damaged, config=NO_REPAIR)
        assert (received, stats.frames_failed) == ([], 1)


def test_a_flood_of_hopeless_frames_runs_out_of_searches_and_then_recovers(monkeypatch):
    searches, real = [], PlainShape.slip_guesses

    def counting(*args):
        searches.append(1)
        yield from real(*args)

    monkeypatch.setattr(PlainShape, "slip_guesses", counting)
    frame, decoder = encode(noise(240)), FrameDecoder()
    for seed in range(3000):
        assert decoder.feed(frame[:9] + noise(len(frame) - 19, seed) + frame[-9:]) == []
    assert 0 < len(searches) < 200
    assert len(decoder.feed(frame * 50 + frame[:99] + frame[100:])) == 51


def test_wrong_frames_pass_a_short_crc_once_in_so_many_trials():
    class EightBits:
        trials = 0

        def __contains__(self, key):
            self.trials += 1
            return key & 0xFF == 0

    keys, rng, wrong = EightBits(), random.Random(5), 0
    for seed in range(1500):
        scanner, payload = Scanner(repair=True), noise(100, seed)
        scanner.bodies.keys, before = keys, keys.trials
        damaged = burst(encode(payload), rng.randrange(72, 600), 90, rng)
        decoded = list(scanner.scan(flip(damaged, *rng.sample(range(72, 900), 2))))
        wrong += any(d.payload != payload for d in decoded)
        assert keys.trials - before <= 3 * (body.MAX_TRIALS + 1)
    assert 0 < wrong <= 1.3 * keys.trials / 256
