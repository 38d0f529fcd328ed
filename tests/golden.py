"""How the files of wire vectors were made. A released vector is never changed, only added to."""

import asyncio
import json

from hamlink import LinkConfig
from hamlink.framing.choice import plain_for
from hamlink.framing.encoder import encode_frame
from hamlink.framing.plain import PlainShape
from hamlink.framing.whitening import whitened
from hamlink.testing import Channel, DropAt, connect, run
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


async def converse(config, forward):
    """A sends 150 bytes and B answers. Returns each write to the line, in order."""
    writes, send = [], Path.send

    def recording(path, data):
        time = round(asyncio.get_running_loop().time(), 6)
        writes.append({"time": time, "from": "ab"[path._stream], "wire": data.hex()})
        send(path, data)

    Path.send = recording
    try:
        async with connect(forward, Channel(delay=0.01), config=config) as pair:
            pair.a.writer.write(bytes(range(150)))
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
    return {
        "fec_only": run(converse(LinkConfig(reliable=False, max_payload=64), Channel(delay=0.01))),
        "reliable": {
            "note": "wire is as written; the line then drops bytes 200 to 259 from a, which are "
            "the parity of its poll and the start of its first data packet",
            **run(converse(LinkConfig(max_payload=64), lossy)),
        },
    }


if __name__ == "__main__":
    for name, vectors in ("frames", frame_vectors()), ("sessions", session_vectors()):
        with open(DATA / f"{name}.json", "x") as file:
            file.write(json.dumps(vectors, indent=1) + "\n")
