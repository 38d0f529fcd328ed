#!/usr/bin/env python3
"""How often repair saves a frame, how often it could accept a wrong one, and what it costs."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import count
from random import Random

from report import main, table, target

from hamlink import FrameDecoder, FrameEncoder, LinkConfig
from hamlink.framing.encoder import encode_frame
from hamlink.framing.layered import LayeredShape, layered_shape
from hamlink.framing.scanner import Scanner
from hamlink.framing.shape import Shape
from hamlink.framing.short import pack_marker
from hamlink.link import new_link
from hamlink.link.packets import ParityPacket, new_stream_id
from hamlink.testing import BitFlips, Channel, Injector

encode = FrameEncoder().encode
encode_layered = FrameEncoder(LinkConfig(expected_ber=1e-3)).encode


def shape_of(frame: bytes) -> Shape:
    return next(Scanner(repair=False).scan(frame)).shape


def with_burst(wire: bytes, first: int, bits: int, rng: Random) -> bytes:
    pattern = rng.getrandbits(bits) | 1 | 1 << (bits - 1)
    return (int.from_bytes(wire) ^ pattern << 8 * len(wire) >> first + bits).to_bytes(len(wire))


def damaged_copies(kind: str, frame: bytes, rng: Random) -> Iterator[bytes]:
    """The frame and one after it, damaged at each offset of the first. Runs take every length."""
    wire, width = frame + encode(b"next"), shape_of(frame).row_bytes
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


def slips_in_layers() -> None:
    def row(rate: float) -> Iterator[str]:
        rng, injector = Random(0), Injector(Channel(BitFlips(rate)))
        frame = FrameEncoder(LinkConfig(expected_ber=rate)).encode(rng.randbytes(1024))
        yield f"{rate:g}"
        for run in 1, 4:
            places = [rng.randrange(len(frame) - run) for _ in range(300)]
            wires = (injector.apply(frame[:at] + frame[at + run :] + frame[:99]) for at in places)
            yield f"{sum(len(FrameDecoder().feed(wire)) for wire in wires) / len(places):.0%}"

    table(
        "Layered frames of 1,024 bytes that are saved, in the noise that they were made for",
        ["expected_ber", "one byte lost", "four bytes lost"],
        map(row, (1e-3, 1e-2, 3e-2)),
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


def overload(crc_bits: int, layered: bool, frames: int, seed: int) -> tuple[int, int, int, int]:
    """Wrong trials, the most in one frame, wrong frames accepted, and frames that were saved."""
    rng, crc, most, wrong, saved = Random(seed), ShortCrc(crc_bits), 0, 0, 0
    for _ in range(frames):
        payload = rng.randbytes(rng.choice([16, 100, 256]))
        wire = (encode_layered if layered else encode)(payload)
        shape = shape_of(wire)
        # Just past the limits, which is where guesses are plausible and yet wrong.
        body_bits = 8 * shape.body_bytes
        at, depth = 8 * shape.MARKER_BYTES + rng.randrange(body_bits), 8 * shape.row_bytes
        kind = rng.randrange(3)
        if kind == 0:
            wire = with_burst(wire, at, rng.randint(2 * depth, 4 * depth), rng)
        for _ in range(rng.randint(1, 4) if kind == 0 else rng.randint(10, 25) + 10 * layered):
            wire = with_burst(wire, 8 * shape.MARKER_BYTES + rng.randrange(body_bits), 1, rng)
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
    def row(layered: bool, bits: int, frames: int) -> Iterator[str]:
        with ProcessPoolExecutor() as pool:
            parts = list(pool.map(partial(overload, bits, layered, frames // 20), range(20)))
        trials, _, wrong, saved = map(sum, zip(*parts, strict=True))
        yield "layered" if layered else "plain"
        yield from (str(bits), f"{frames:,}", f"{saved / frames:.0%}", f"{trials / frames:.1f}")
        yield from (str(max(part[1] for part in parts)), f"{trials / 2**bits:,.4g}")
        yield target(f"{wrong:,}", bits < 32 or not wrong)

    table(
        "Overloaded frames",
        [
            "format",
            "CRC bits",
            "frames",
            "saved",
            "wrong guesses a frame",
            "at most",
            "wrong frames predicted",
            "seen",
        ],
        (row(layered, bits, 20_000) for layered in (False, True) for bits in (8, 12, 32)),
    )


def floods() -> None:
    rng = Random(0)

    def hopeless(size: int, lost: int) -> bytes:
        frame = encode(bytes(size))
        return frame[:9] + rng.randbytes(len(frame) - 18 - lost) + frame[-9:]

    def layered(size: int, depth: int, row_bytes: int, rate: float, lost: int = 0) -> bytes:
        shape = layered_shape(size, depth, row_bytes, 0)
        assert shape
        body = encode_frame(bytes(size), shape)[shape.MARKER_BYTES + lost : -shape.MARKER_BYTES]
        noise = Injector(Channel(BitFlips(rate), seed=rng.getrandbits(32)))
        return shape.head + noise.apply(body) + shape.tail

    stream, numbers = new_stream_id(rng, with_parity=True), count(256)

    def parity(size: int) -> bytes:
        """Each is one more equation, and none is ever solved."""
        mask, data = rng.getrandbits(256), rng.randbytes(size)
        packet = ParityPacket(stream, 256 + next(numbers) * 21 // 20, False, None, mask, data)
        return FrameEncoder(LinkConfig(max_payload=16384)).encode(packet.pack())

    def row(name: str, frame: Callable[[], bytes]) -> tuple[str, str, str]:
        wire = bytearray()
        while len(wire) < 1 << 18:
            wire += frame()
        link, times = new_link(LinkConfig(reliable=False, on_loss="skip"), rng, 0), []
        chunks = [bytes(wire[at : at + (1 << 16)]) for at in range(0, len(wire), 1 << 16)]
        while chunks or link.backlogged:
            start = time.process_time()
            if link.backlogged:
                link.handle_timer(0)
            else:
                link.receive_data(chunks.pop(0), 0)
            times.append(time.process_time() - start)
        slowest = target(f"{1000 * max(times):.0f} ms", max(times) < 0.12)
        return name, slowest, f"{len(wire) / sum(times) / 1000:,.0f} kB/s"

    kinds: dict[str, Callable[[], bytes]] = {
        "good plain frames of 16 bytes": lambda: encode(bytes(16)),
        "hopeless ones": lambda: hopeless(16, 0),
        "hopeless plain frames of 1,024 bytes, two short": lambda: hopeless(1024, 2),
        "plain head markers": lambda: encode(bytes(1024))[:9],
        "short markers with any fields": lambda: pack_marker(rng.getrandbits(11)),
        "layered sync words": lambda: LayeredShape.SYNC + rng.randbytes(1),
        "layered frames of 16 bytes, just too noisy": lambda: layered(16, 3, 4, 0.06),
        "the deepest layers, just too noisy": lambda: layered(2000, 509, 100, 0.045),
        "the same, two bytes short": lambda: layered(2000, 509, 100, 0.045, 2),
        "the longest words, just too noisy and two short": lambda: layered(16000, 65, 9, 0.0013, 2),
        "the widest rows, just too noisy": lambda: layered(4000, 19, 4096, 0.012),
        "senseless parity frames of 1 byte": lambda: parity(1),
        "of 16,000 bytes": lambda: parity(16000),
    }
    table(
        "Floods of 256 kB, which a link is given 64 kB at a time",
        ["flood", "longest turn of the event loop", "taken at"],
        (row(*kind) for kind in kinds.items()),
    )


if __name__ == "__main__":
    main(__doc__, success, slips_in_layers, wrong_frames, floods)
