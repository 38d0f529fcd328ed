"""How the files of wire vectors were made. A released vector is never changed, only added to."""

import asyncio
import json
from dataclasses import replace

from hamlink import LinkConfig
from hamlink.framing.choice import plain_for
from hamlink.framing.encoder import encode_frame
from hamlink.framing.layered import LayeredShape, layered_shape
from hamlink.framing.plain import PlainShape
from hamlink.framing.short import short_shape
from hamlink.framing.whitening import whitened
from hamlink.testing import Channel, DropAt, Modem, connect, run
from hamlink.testing.path import Path

from .support import DATA, noise


def frame_vector(payload, key=0, **settings):
    config = LinkConfig(**settings)
    wire = encode_frame(payload, plain_for(len(payload), config.data_bits, config), key)
    shape = PlainShape.parse(wire[:9]).shape
    return {
        "payload": payload.hex(),
        "key": key,
        "row_bytes": shape.rows.row_bytes,
        "odd": shape.rows.odd,
        "extended": shape.rows.extended,
        "phase": shape.phase,
        "wire": wire.hex(),
    }


def frame_vectors():
    return [
        frame_vector(b""),
        frame_vector(b"A"),
        frame_vector(b"hello, world", burst_bits=8),
        frame_vector(b"hello, world", parity="odd"),
        frame_vector(b"hello, world", extended=False),
        frame_vector(b"hello, world", parity="odd", extended=False, data_bits=1),
        frame_vector(b"hello, world", key=0x12345679),
        frame_vector(b"wide", burst_bits=200),
        frame_vector(whitened(PlainShape.SYNC, 0).tobytes()),
        frame_vector(bytes(range(256))),
        frame_vector(noise(243), data_bits=247, burst_bits=1),
        frame_vector(noise(1024)),
    ]


def layered_vector(payload, depth, row_bytes, key=0):
    wire = encode_frame(payload, layered_shape(len(payload), depth, row_bytes, 0), key)
    return {
        "payload": payload.hex(),
        "key": key,
        "depth": depth,
        "row_bytes": row_bytes,
        "phase": LayeredShape.parse(wire[:16]).shape.phase,
        "wire": wire.hex(),
    }


def layered_vectors():
    return [
        layered_vector(b"", 3, 1),
        layered_vector(b"A", 3, 4),
        layered_vector(b"hello, world", 7, 4),
        layered_vector(b"hello, world", 13, 4, key=0x12345679),
        layered_vector(b"wide", 5, 25),
        layered_vector(whitened(LayeredShape.SYNC, 0).tobytes(), 5, 4),
        layered_vector(bytes(range(256)), 107, 14),
        layered_vector(noise(1024), 5, 4),
        layered_vector(noise(1024), 51, 7),
    ]


def short_vector(payload, row_bytes, key=0):
    wire = encode_frame(payload, short_shape(len(payload), row_bytes), key)
    return {"payload": payload.hex(), "key": key, "row_bytes": row_bytes, "wire": wire.hex()}


def short_vectors():
    return [
        short_vector(b"", 4),
        short_vector(b"A", 0),
        short_vector(b"A", 1),
        short_vector(b"hello, world", 2),
        short_vector(b"hello, world", 4, key=0x12345679),
        short_vector(b"hello, world", 0, key=0x12345679),
        short_vector(noise(243), 1),
        short_vector(noise(255), 4),
        short_vector(noise(511), 0),
    ]


async def converse(config, forward, request=bytes(range(150))):
    """A sends the request and B answers. Returns each write to the line, in order."""
    writes, send = [], Path.send

    def recording(path, data):
        time = round(asyncio.get_running_loop().time(), 6)
        writes.append({"time": time, "from": "ab"[path._stream], "wire": data.hex()})
        send(path, data)

    Path.send = recording
    try:
        async with connect(forward, Channel(delay=0.01), config=config) as pair:
            pair.a.writer.write(request)
            pair.a.writer.write_eof()
            a_to_b = await pair.b.reader.read()
            pair.b.writer.write(b"thanks")
            pair.b.writer.close()
            b_to_a = await pair.a.reader.read()
            await pair.b.writer.wait_closed()
            pair.a.writer.close()
            await pair.a.writer.wait_closed()
    finally:
        Path.send = send
    return {"a_to_b": a_to_b.hex(), "b_to_a": b_to_a.hex(), "writes": writes}


def session_vectors():
    lossy = Channel(DropAt(200, 60), delay=0.01)
    clean, one_way = Channel(delay=0.01), LinkConfig(reliable=False, max_payload=64)
    return {
        "fec_only": run(converse(one_way, clean)),
        "fec_only_parity": run(converse(replace(one_way, expected_loss=0.01), clean)),
        "fec_only_layered": run(converse(replace(one_way, expected_ber=0.01), clean)),
        "fec_only_short": run(converse(replace(one_way, short_frames=True), clean)),
        "reliable_bare": run(converse(LinkConfig(max_payload=64, burst_bits=0), clean)),
        "reliable_layered": run(converse(LinkConfig(max_payload=64, expected_ber=0.03), clean)),
        "reliable": {
            "note": "wire is as written; the line then drops bytes 200 to 259 from a, which are "
            "the parity of its poll and the start of its first data packet",
            **run(converse(LinkConfig(max_payload=64), lossy)),
        },
    }


def report_session_vectors():
    """A sends enough through a modem for B to measure the rhythm of its packets."""
    radio = Channel(baud=57600, modem=Modem(air_baud=9600, packet_bytes=64, buffer_bytes=4096))
    return {
        "reliable_reports": {
            "note": "wire is as written; bytes from a then cross a modem that carries 960 a second "
            "in packets of 64, and loses none",
            **run(converse(LinkConfig(max_payload=64, line_baud=57600), radio, noise(1500))),
        }
    }


if __name__ == "__main__":
    makers = {
        "frames": frame_vectors,
        "layered": layered_vectors,
        "short": short_vectors,
        "sessions_2": session_vectors,
        "sessions_3": report_session_vectors,
    }
    for name, make in makers.items():
        if not (path := DATA / f"{name}.json").exists():
            path.write_text(json.dumps(make(), indent=1) + "\n")
