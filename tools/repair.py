#!/usr/bin/env python3
"""How often repair saves a frame, how often it could accept a wrong one, and what it costs."""

import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from random import Random

from report import main, table, target

from hamlink import FrameDecoder, FrameEncoder
from hamlink.framing.plain import PlainShape
from hamlink.framing.scanner import Scanner
from hamlink.testing import BitFlips, Channel, Injector

encode = FrameEncoder().encode


def row_bytes(frame: bytes) -> int:
    marker = PlainShape.parse(frame[: PlainShape.MARKER_BYTES])
    assert marker
    return marker.shape.rows.row_bytes


def with_burst(wire: bytes, first: int, bits: int, rng: Random) -> bytes:
    pattern = rng.getrandbits(bits) | 1 | 1 << (bits - 1)
    return (int.from_bytes(wire) ^ pattern << 8 * len(wire) >> first + bits).to_bytes(len(wire))


def damaged_copies(kind: str, frame: bytes, rng: Random) -> Iterator[bytes]:
    """The frame and one after it, damaged at each offset of the first. Runs take every length."""
    wire, width = frame + encode(b"next"), row_bytes(frame)
    if kind == "lost bytes":
        for run in range(1, width + 1):
            yield from (wire[:at] + wire[at + run :] for at in range(len(frame)))
    elif kind == "inserted bytes":
        for run in range(1, width + 1):
            yield from (wire[:at] + rng.randbytes(run) + wire[at:] for at in range(len(frame)))
    else:
        bits = 64 if kind == "a burst of 64 bits" else 16 * width
        yield from (with_burst(wire, first, bits, rng) for first in range(8 * len(frame)))


def saved_share(kind: str, size: int, bit_error_rate: float) -> float:
    rng, injector = Random(size), Injector(Channel(BitFlips(bit_error_rate)))
    payload, saved = rng.randbytes(size), []
    for wire in damaged_copies(kind, encode(payload), rng):
        payloads = [frame.payload for frame in FrameDecoder().feed(injector.apply(wire))]
        assert set(payloads) <= {payload, b"next"}
        saved.append(payloads.count(payload) == 1)
    return sum(saved) / len(saved)


def success() -> None:
    def row(kind: str, size: int) -> Iterator[str]:
        clean, *noisy = (saved_share(kind, size, rate) for rate in (0, 1e-4, 1e-3))
        yield from (kind, f"{size:,}", target(f"{clean:.2%}", clean >= 0.99))
        yield from (f"{share:.1%}" for share in noisy)

    kinds = "lost bytes", "inserted bytes", "a burst of 64 bits", "a burst of two rows"
    table(
        "Frames saved, with default settings",
        ["damage", "payload bytes", "alone", "with bit errors at 1e-4", "at 1e-3"],
        (row(kind, size) for kind in kinds for size in (16, 256, 1024)),
    )


class ShortCrc:
    """Stands in for the set of keys: looks at only some bits of the CRC, and counts the trials."""

    def __init__(self, bits: int) -> None:
        self.mask = (1 << bits) - 1
        self.wrong_trials = 0

    def __contains__(self, key: object) -> bool:
        assert isinstance(key, int)
        self.wrong_trials += key != 0
        return not key & self.mask


def overload(crc_bits: int, frames: int, seed: int) -> tuple[int, int, int, int]:
    """Wrong trials, the most in one frame, wrong frames accepted, and frames that were saved."""
    rng, crc, most, wrong, saved = Random(seed), ShortCrc(crc_bits), 0, 0, 0
    for _ in range(frames):
        payload = rng.randbytes(rng.choice([16, 100, 256]))
        wire = encode(payload)
        # Just past the limits, which is where guesses are plausible and yet wrong.
        body_bits = 8 * len(wire) - 16 * PlainShape.MARKER_BYTES
        at, depth = 8 * PlainShape.MARKER_BYTES + rng.randrange(body_bits), 8 * row_bytes(wire)
        kind = rng.randrange(3)
        if kind == 0:
            wire = with_burst(wire, at, rng.randint(2 * depth, 4 * depth), rng)
        for _ in range(rng.randint(1, 4) if kind == 0 else rng.randint(10, 25)):
            wire = with_burst(wire, 8 * PlainShape.MARKER_BYTES + rng.randrange(body_bits), 1, rng)
        if kind == 1:
            wire = wire[: at // 8] + wire[at // 8 + rng.randint(1, 6) :]

        scanner, before = Scanner(repair=True), crc.wrong_trials  # each with a full budget
        scanner.bodies.keys = crc
        for decoded in (*scanner.scan(wire), *scanner.finish()):
            wrong += decoded.payload != payload
            saved += decoded.payload == payload
        most = max(most, crc.wrong_trials - before)
    return crc.wrong_trials, most, wrong, saved


def wrong_frames() -> None:
    def row(bits: int, frames: int) -> Iterator[str]:
        with ProcessPoolExecutor() as pool:
            parts = list(pool.map(overload, [bits] * 20, [frames // 20] * 20, range(20)))
        trials, _, wrong, saved = map(sum, zip(*parts, strict=True))
        yield from (str(bits), f"{frames:,}", f"{saved / frames:.0%}", f"{trials / frames:.1f}")
        yield from (str(max(part[1] for part in parts)), f"{trials / 2**bits:,.4g}")
        yield target(f"{wrong:,}", bits < 32 or not wrong)

    table(
        "Overloaded frames",
        [
            "CRC bits",
            "frames",
            "saved",
            "wrong guesses a frame",
            "at most",
            "wrong frames predicted",
            "seen",
        ],
        [row(8, 100_000), row(12, 100_000), row(32, 1_000_000)],
    )


def floods() -> None:
    rng = Random(0)

    def hopeless(size: int, lost: int) -> bytes:
        frame = encode(bytes(size))
        return frame[:9] + rng.randbytes(len(frame) - 18 - lost) + frame[-9:]

    def row(name: str, frames: Iterator[bytes]) -> tuple[str, str]:
        wire = bytearray()
        while len(wire) < 1 << 21:
            wire += next(frames)
        decoder, times = FrameDecoder(), []
        for at in range(0, 1 << 21, 1 << 16):
            start = time.perf_counter()
            decoder.feed(wire[at : at + (1 << 16)])
            times.append(time.perf_counter() - start)
        return name, f"{1000 * max(times):.0f} ms"

    table(
        "The slowest 64 kB of a 2 MB flood",
        ["flood", "time in one feed"],
        [
            row("good frames of 16 bytes", iter(lambda: encode(bytes(16)), b"")),
            row("hopeless frames of 16 bytes", iter(lambda: hopeless(16, 0), b"")),
            row("hopeless frames of 1,024 bytes", iter(lambda: hopeless(1024, 0), b"")),
            row("the same, two bytes short", iter(lambda: hopeless(1024, 2), b"")),
            row("nothing but head markers", iter(lambda: encode(bytes(1024))[:9], b"")),
        ],
    )


if __name__ == "__main__":
    main(__doc__, success, wrong_frames, floods)
