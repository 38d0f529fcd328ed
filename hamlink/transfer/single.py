"""One file without a name, which is all that hamlink 1 sends or takes.

    magic | size | the file's bytes | SHA-256

On a reliable link the receiver answers with one byte, once the file is in place.
"""

import asyncio
from collections.abc import AsyncIterator

from .messages import DIGEST_BYTES, MAX_BODY_BYTES, UNKNOWN, read_exactly

MAGIC = b"hamfile\x01"
STORED = b"\x06"
_SIZE_BYTES = 8


def pack_header(size: int | None) -> bytes:
    return MAGIC + (UNKNOWN if size is None else size).to_bytes(_SIZE_BYTES)


async def read_size(reader: asyncio.StreamReader) -> int | None:
    size = int.from_bytes(await read_exactly(reader, _SIZE_BYTES))
    return None if size == UNKNOWN else size


async def read_file(
    reader: asyncio.StreamReader, size: int | None, digest: bytearray
) -> AsyncIterator[bytes]:
    """Only the end of the stream shows which bytes are the digest. They are left in `digest`."""
    count = 0
    while block := await reader.read(MAX_BODY_BYTES):
        digest += block
        piece = bytes(digest[:-DIGEST_BYTES])
        del digest[:-DIGEST_BYTES]
        count += len(piece)
        if size is not None and count > size:
            raise OSError(f"the peer sent more than the {size:,} bytes it announced")
        yield piece
    if size not in (None, count):
        raise OSError(f"only {count:,} of {size:,} bytes arrived")
