#!/usr/bin/env python3
"""Fuzz with atheris: `fuzz.py frames` or `fuzz.py packets`, then any of libFuzzer's flags.

A run ends after a minute unless -max_total_time says otherwise. Besides crashes, it reports an
input that takes five seconds or grows the process past 512 MB.
"""

import sys
from random import Random
from typing import Any

import atheris

with atheris.instrument_imports(include=["hamlink"]):
    from hamlink import FrameDecoder, FrameEncoder, LinkConfig
    from hamlink.framing import layered, short
    from hamlink.framing.choice import plain_for
    from hamlink.framing.encoder import encode_frame
    from hamlink.framing.plain import pack_marker
    from hamlink.link import Link, new_link
    from hamlink.link.events import DataReceived
    from hamlink.link.packets import FecKind, FecPacket, Hello, ParityPacket, parse_unkeyed
    from hamlink.link.reliable.packets import (
        LONG,
        SHORT,
        Ack,
        Kind,
        Packet,
        Report,
        Rhythm,
        session_key,
    )

PEER = 77
WINDOW = 500


def frames(data: bytes) -> None:
    """Good frames, valid markers with any fields, and noise; then cuts and splices."""
    source, wire, sent = atheris.FuzzedDataProvider(data), bytearray(), set()
    number = source.ConsumeIntInRange
    while source.remaining_bytes() and len(wire) < 50_000:
        match number(0, 7):
            case 0:
                config = LinkConfig(
                    data_bits=number(1, 247),
                    burst_bits=number(0, 99),
                    short_frames=source.ConsumeBool(),
                    extended=source.ConsumeBool(),
                    expected_ber=source.PickValueInList([None, None, 1e-3, 1e-2, 5e-2]),
                )
                sent.add(payload := Random(len(wire)).randbytes(number(0, 300)))
                bare = short.short_shape(len(payload), 0) if not number(0, 3) else None
                wire += (
                    encode_frame(payload, bare) if bare else FrameEncoder(config).encode(payload)
                )
            case 1:
                sizes = number(0, 2 ** number(0, 16) - 1) << 16 | number(0, 2 ** number(0, 16) - 1)
                wire += pack_marker(number(0, 63) << 32 | sizes)
            case 2:
                sizes = number(0, 2 ** number(0, 15) - 1) << 12 | number(0, 2 ** number(0, 12) - 1)
                flags = number(0, 3) << 7 | number(0, 2 ** number(0, 7) - 1)
                wire += layered.pack_marker(flags << 27 | sizes)
            case 3 if wire:
                rng = Random(len(wire))
                for _ in range(number(1, 200)):
                    wire[-rng.randint(1, min(len(wire), 500))] ^= 1 << rng.randrange(8)
            case 4:
                wire += Random(len(wire)).randbytes(2 ** number(0, 14))
            case 5:
                wire += short.pack_marker(number(0, 2**11 - 1))
            case _:
                at = number(0, len(wire))
                wire[at : at + number(0, 40)] = source.ConsumeBytes(number(0, 20))

    whole, pieces, size = FrameDecoder(), FrameDecoder(), 1 + len(data) % 97
    found = whole.feed(wire) + whole.finish()
    again = [f for at in range(0, len(wire), size) for f in pieces.feed(wire[at : at + size])]
    assert found == again + pieces.finish(), "the frames depend on the chunks"
    assert {frame.payload for frame in found} <= sent, "a frame was invented"


def senseless_packet(source: Any) -> bytes:
    def field(bits: int) -> int:
        """Small, or just below the wrap, as often as large."""
        return int(source.ConsumeIntInRange(-2, 2 ** source.ConsumeIntInRange(0, bits)) % 2**bits)

    form = source.PickValueInList([LONG, SHORT])
    ack = Ack(field(16), field(32), field(32), field(8), field(8), field(form.bitmap_bits))
    # The wire has the rate as a logarithm, so this reaches each of its codes.
    rhythm = Rhythm(2 ** (source.ConsumeIntInRange(0, 0xFFFF) / 2048), field(16))
    report = Report(field(16), field(16), rhythm if source.ConsumeBool() else None)
    return Packet(
        Kind(source.ConsumeIntInRange(0, 6)),
        ack if source.ConsumeBool() else None,
        field(16),
        field(32),
        bytes(field(10)),
        unread=source.ConsumeBool(),
        turn=source.ConsumeBool(),
        more=source.ConsumeBool(),
        form=form,
        report=report if source.ConsumeBool() else None,
    ).pack()


def senseless_one_way_packet(source: Any) -> bytes:
    number = source.ConsumeIntInRange
    stream, data = source.PickValueInList([0xFEC00001] * 6 + [0xFEC00002, 5]), bytes(number(0, 9))
    place = number(-2, 2 ** source.PickValueInList([3, 3, 3, 9, 32]))
    if source.ConsumeBool():
        return FecPacket(
            source.PickValueInList([FecKind.DATA] * 4 + [*FecKind]), stream, place, data
        ).pack()
    tail_left, mask = source.PickValueInList([None, 0, 1, 126]), number(0, 2 ** number(1, 256) - 1)
    data = source.ConsumeBytes(number(0, 9))
    return ParityPacket(stream, place, source.ConsumeBool(), tail_left, mask, data).pack()


def run_until(link: Link, now: float, stop: float) -> None:
    """Drive the link as an event loop would. A timer that never moves on is a spin."""
    for _ in range(5000):
        link.handle_timer(now)
        link.data_to_send(now)
        due = link.get_timer()
        if due > stop:
            return
        now = max(now, due)
    raise AssertionError("the link spins")


def packets(data: bytes) -> None:
    """A link in session, fed well-framed nonsense while its application carries on."""
    source = atheris.FuzzedDataProvider(data)
    number, now = source.ConsumeIntInRange, 0.0
    config = LinkConfig(
        reliable=source.ConsumeBool(),
        expected_ber=source.PickValueInList([None, None, 3e-2]),
        expected_loss=source.PickValueInList([None, 0.2]),
        burst_bits=source.PickValueInList([32, 0]),
        window_bytes=WINDOW,
        half_duplex=source.ConsumeBool(),
        line_baud=source.PickValueInList([None, 9600]),
        on_loss=source.PickValueInList(["error", "skip"]),
    )
    link, key, writing, unread = new_link(config, Random(0), now), 0, True, 0

    def receive(payload: bytes, key: int) -> None:
        link.receive_data(encode_frame(payload, plain_for(len(payload), 64, config), key), now)

    if config.reliable:
        wire = link.data_to_send(now)
        wire += link.data_to_send(now := 0.1)  # the pacer holds back the rest of a layered hello
        wire += link.data_to_send(now := 0.2)
        hello = parse_unkeyed(FrameDecoder().feed(wire)[0].payload)
        assert isinstance(hello, Hello)
        limits = {"max_payload": number(1, 65535), "window": number(1, 2**32 - 1)}
        offers = {name: source.ConsumeBool() for name in ("layers", "short", "reports")}
        receive(Hello(sender=PEER, heard=hello.sender, **offers, **limits).pack(), 0)
        key = session_key(PEER, hello.sender)

    while source.remaining_bytes():
        match number(0, 9):
            case 0 | 1:
                receive(source.ConsumeBytes(number(0, 40)), source.PickValueInList([0, key]))
            case 2 if writing:
                link.write(bytes(number(1, 3000)))
            case 3:
                link.consumed(unread)
                unread = 0
            case 4:
                writing = False
                link.write_eof()
                if source.ConsumeBool():
                    link.close(now)
                    unread = 0
            case _:
                receive((senseless_packet if key else senseless_one_way_packet)(source), key)
        later = now + source.PickValueInList([0, 0, 0.01, 1, 20])
        run_until(link, now, later)
        now = later
        events = iter(link.next_event, None)
        unread += sum(len(event.data) for event in events if isinstance(event, DataReceived))
        assert unread <= WINDOW or not config.reliable, "the window was overrun"
        link.stats(now)


if __name__ == "__main__":
    targets = {"frames": frames, "packets": packets}
    if len(sys.argv) < 2 or sys.argv[1] not in targets:
        sys.exit(__doc__)
    limits = [
        "-max_total_time=60",
        "-timeout=5",
        "-rss_limit_mb=512",
        "-max_len=600",
        "-len_control=0",
    ]
    atheris.Setup([sys.argv[0], *limits, *sys.argv[2:]], targets[sys.argv[1]])
    atheris.Fuzz()
