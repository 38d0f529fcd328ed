"""The stream that `send` writes and `receive` reads.

    magic | size | the file's bytes | SHA-256

On a reliable link the receiver answers with one byte, once the file is in place.
"""

import asyncio
import hashlib
import os
import struct
from dataclasses import dataclass

from ..aio.blocking import BLOCK_BYTES, in_thread, write_all
from ..stats import Stats
from ..transfer.files import remaining_bytes
from ..wording import count_of
from .output import emit_json, progress_bar, say, summary

STORED = b"\x06"
_MAGIC = b"hamfile\x01"
_HEADER = struct.Struct(">8sQ")
_UNKNOWN_SIZE = 2**64 - 1
_DIGEST_BYTES = 32


@dataclass(frozen=True)
class Moved:
    size: int
    sha256: str

    def report(self, verb: str, stats: Stats, as_json: bool, stdout_is_data: bool) -> None:
        if as_json:
            record = {"bytes": self.size, "sha256": self.sha256, "stats": stats.as_dict()}
            emit_json(record, stdout_is_data)
        else:
            say(f"{verb} {count_of(self.size, 'byte')}, SHA-256 {self.sha256}")
            say(summary(stats))


async def send_file(source: int, writer: asyncio.StreamWriter) -> Moved:
    size, count, digest = remaining_bytes(source), 0, hashlib.sha256()
    writer.write(_HEADER.pack(_MAGIC, _UNKNOWN_SIZE if size is None else size))
    with progress_bar() as progress:
        task = progress.add_task("sending", total=size)

        async def follow() -> None:
            while True:
                gone = count - writer.transport.get_write_buffer_size()
                progress.update(task, completed=max(0, gone))
                await asyncio.sleep(0.1)

        follower = asyncio.create_task(follow())
        try:
            while block := await in_thread(os.read, source, BLOCK_BYTES):
                count += len(block)
                digest.update(block)
                writer.write(block)
                await writer.drain()
            if size not in (None, count):
                raise OSError(f"the file changed from {size:,} to {count:,} bytes as it was sent")
            writer.write(digest.digest())
            writer.write_eof()
            writer.transport.set_write_buffer_limits(0)  # now drain waits for the last byte
            await writer.drain()
        finally:
            follower.cancel()
    return Moved(count, digest.hexdigest())


async def receive_file(reader: asyncio.StreamReader, target: int) -> Moved:
    try:
        magic, size = _HEADER.unpack(await reader.readexactly(_HEADER.size))
    except asyncio.IncompleteReadError:
        magic = None
    if magic != _MAGIC:
        raise OSError("the link works, but the peer is not `hamlink send`")

    count, digest, held_back = 0, hashlib.sha256(), b""
    with progress_bar() as progress:
        task = progress.add_task("receiving", total=None if size == _UNKNOWN_SIZE else size)
        while block := await reader.read(BLOCK_BYTES):
            block = held_back + block
            block, held_back = block[:-_DIGEST_BYTES], block[-_DIGEST_BYTES:]
            count += len(block)
            if count > size:
                raise OSError(f"the peer sent more than the {size:,} bytes it announced")
            digest.update(block)
            await in_thread(write_all, target, block)
            progress.update(task, completed=count)
    if size not in (_UNKNOWN_SIZE, count):
        raise OSError(f"only {count:,} of {size:,} bytes arrived")
    if held_back != digest.digest():
        raise OSError("the SHA-256 of what arrived is not the sender's")
    return Moved(count, digest.hexdigest())
