"""The C end's frames, against the golden vectors and the Python."""

import json
from random import Random

import pytest

from hamlink import FrameDecoder, FrameEncoder, LinkConfig
from hamlink.framing.encoder import encode_frame
from hamlink.framing.plain import plain_shape
from hamlink.framing.short import short_shape
from hamlink.link.reliable.channel.noise import from_level
from hamlink.testing import BitFlips, Bursts, Channel, Injector

from ..support import DATA, burst, flip, noise


def vectors(name):
    found = json.loads((DATA / f"{name}.json").read_text())
    return [v | {key: bytes.fromhex(v[key]) for key in ("payload", "wire")} for v in found]


def frame(kind, payload, row_bytes=4):
    size = len(payload)
    shape = short_shape(size, row_bytes)
    if kind != "short":
        shape = plain_shape(size, row_bytes, "odd" in kind, "weak" not in kind, 0)
    return encode_frame(payload, shape, 0)


@pytest.mark.parametrize("name", ["frames", "short"])
def test_it_reads_every_golden_frame(puppet, name):
    puppet.init_fec(max_payload=4096, burst_bits=4096)
    for vector in vectors(name):
        assert puppet.frames(vector["wire"], vector["key"]) == [vector["payload"]]
        assert not vector["key"] or not puppet.frames(vector["wire"])


@pytest.mark.parametrize("name", ["frames", "short", "layered"])
def test_it_writes_every_golden_frame_of_the_kinds_that_it_sends(puppet, name):
    count = 0
    for vector in vectors(name):
        size, row_bytes, depth = len(vector["payload"]), vector["row_bytes"], vector.get("depth", 0)
        is_ours = not (vector.get("odd") or vector.get("phase")) and vector.get("extended", True)
        fits = (
            row_bytes >= (depth + 6) // 8 and not vector["key"]
            if depth
            else 64 * row_bytes > size + 3
        )
        if is_ours and fits:
            settings = {"max_payload": max(1, size), "burst_bits": 8 * row_bytes}
            assert not puppet.init_fec(depth, name == "short", **settings)
            wire = puppet.call("frame_write", vector["key"], data=vector["payload"])
            assert wire == vector["wire"]
            count += 1
    assert count >= 3


def test_random_frames_pass_both_ways(puppet):
    rng = Random(1)
    for _ in range(300):
        payload, burst_bits = (
            rng.randbytes(rng.choice([0, 1, 60, 255, 256, 900])),
            rng.randrange(200),
        )
        depth = rng.choice([0, 0, 0, 7, 25, 47, 509])
        puppet.init_fec(depth, rng.random() < 0.5, max_payload=1024, burst_bits=burst_bits)
        assert not puppet.result
        (found,) = (decoder := FrameDecoder()).feed(
            wire := puppet.call("frame_write", data=payload)
        )
        assert (found.payload, decoder.stats.bits_corrected) == (payload, 0)
        assert depth or puppet.frames(wire) == [payload]
        config = LinkConfig(
            data_bits=rng.randint(4, 247),
            burst_bits=burst_bits,
            parity=rng.choice(["even", "odd"]),
            extended=rng.random() < 0.5,
            short_frames=rng.random() < 0.5,
        )
        assert puppet.frames(FrameEncoder(config).encode(payload)) == [payload]
        assert puppet.stats("fec_stats")["bits_corrected"] == 0


@pytest.mark.parametrize("kind", ["plain", "short", "odd", "weak", "odd and weak"])
@pytest.mark.parametrize("size", [0, 13, 71])
def test_every_single_error_is_counted_and_every_burst_survived(puppet, kind, size):
    puppet.init_fec()
    wire, rng = frame(kind, payload := noise(size)), Random(size)
    bits, marker_bytes = 8 * len(wire), 4 if kind == "short" else 9
    assert puppet.frames(b"".join(flip(wire, bit) for bit in range(bits))) == [payload] * bits
    stats = puppet.stats("fec_stats")
    assert stats["bits_corrected"] == stats["frames_corrected"] == bits - 16 * marker_bytes
    assert (stats["marker_errors"], stats["frames_failed"]) == (16 * marker_bytes, 0)
    for pattern in None, rng:
        line = b"".join(burst(wire, bit, 32, pattern) for bit in range(bits))
        assert puppet.frames(line) == [payload] * bits


@pytest.mark.parametrize("kind", ["plain", "short"])
def test_either_marker_suffices_whatever_comes_before(puppet, kind):
    puppet.init_fec()
    wire, size = frame(kind, payload := noise(71)), 4 if kind == "short" else 9
    for before in range(400):
        line = noise(before, before) + wire[size:] + noise(before, 1) + wire[:-size]
        assert puppet.frames(line) == [payload] * 2
    for cut in range(len(wire) - size - 24):
        assert puppet.frames(wire[:cut] + wire) == [payload]


def test_a_plain_marker_may_have_three_wrong_bits(puppet):
    puppet.init_fec()
    assert puppet.frames(flip(frame("plain", b"hello")[:-9], 0, 23, 50)) == [b"hello"]


@pytest.mark.parametrize("inner", [slice(0, 4), slice(-4, None)], ids=["head", "tail"])
def test_a_false_marker_in_a_body_harms_nothing(puppet, inner):
    puppet.init_fec()
    whitening, marker = puppet.call("frame_write", data=bytes(64))[9:], frame("short", b"x")[inner]
    payload = (
        bytes(30) + bytes(a ^ b for a, b in zip(marker, whitening[30:], strict=False)) + bytes(30)
    )
    assert marker in (wire := puppet.call("frame_write", data=payload))
    assert puppet.frames(wire) == [payload]


def test_in_heavy_noise_it_keeps_nearly_what_python_keeps_and_nothing_wrong(puppet):
    puppet.init_fec()
    payloads = [noise(40, seed) for seed in range(1500)]
    wire = Injector(Channel(BitFlips(1e-2))).apply(b"".join(frame("plain", p) for p in payloads))
    ours, theirs = puppet.frames(wire), FrameDecoder(LinkConfig(repair=False)).feed(wire)
    assert set(ours) <= set(payloads)
    assert len(ours) > 0.98 * len(theirs) > 900


@pytest.mark.parametrize("rate", [1e-4, 1e-3, 5e-3])
def test_the_noise_that_it_reports(puppet, rate):
    puppet.init_fec()
    puppet.frames(Injector(Channel(BitFlips(rate))).apply(frame("short", noise(64)) * 1000))
    assert 0.6 * rate < from_level(puppet.result) < 1.4 * rate


def test_bursts_are_not_taken_for_scattered_errors(puppet):
    puppet.init_fec()
    puppet.frames(Injector(Channel(Bursts(32, 200))).apply(frame("short", noise(64)) * 1000))
    reported = from_level(puppet.result)
    assert reported < puppet.stats("fec_stats")["bits_corrected"] / (8 * 92 * 1000) / 5
