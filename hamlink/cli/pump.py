"""Copies both ways between a plain connection and a link, until both have ended or one fails."""

import asyncio
from typing import Any

from ..aio.sockets import Streams
from ..framing.decoder import FrameDecoder
from ..link.packets import Hello, parse_unkeyed
from .files import BLOCK_BYTES
from .output import say

_QUIET_SECONDS = 1.0  # a port cannot half-close; it has had its say when it is silent this long
_SNIFF_BYTES = 256


async def pump(plain: Streams, link: Streams) -> None:
    (plain_reader, plain_writer), (link_reader, link_writer) = plain, link
    is_port = not plain_writer.can_write_eof()
    link_ended = False

    async def next_block() -> bytes:
        while is_port:
            last_chance = link_ended and not plain_writer.transport.get_write_buffer_size()
            try:
                async with asyncio.timeout(_QUIET_SECONDS) as timeout:
                    return await plain_reader.read(BLOCK_BYTES)
            except TimeoutError:
                if not timeout.expired():
                    raise
                if last_chance:
                    return b""
        return await plain_reader.read(BLOCK_BYTES)

    async def outward() -> None:
        block = await next_block()
        _warn_if_swapped(block)
        while block:
            link_writer.write(block)
            await link_writer.drain()
            block = await next_block()
        link_writer.write_eof()

    async def inward() -> None:
        nonlocal link_ended
        while block := await link_reader.read(BLOCK_BYTES):
            plain_writer.write(block)
            await plain_writer.drain()
        link_ended = True
        if not is_port:
            plain_writer.write_eof()
        # Nothing reads the link now, but its failure must still reach a plain side that is idle.
        either: list[asyncio.Future[Any]] = [sending, closed]
        await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
        if error := link_reader.exception():
            raise error

    closed = asyncio.gather(link_writer.wait_closed(), return_exceptions=True)
    sending, receiving = asyncio.create_task(outward()), asyncio.create_task(inward())
    try:
        await asyncio.gather(sending, receiving)
    finally:
        sending.cancel()
        receiving.cancel()


def _warn_if_swapped(block: bytes) -> None:
    frames = FrameDecoder().feed(block[:_SNIFF_BYTES])
    if any(isinstance(parse_unkeyed(frame.payload), Hello) for frame in frames):
        say("hamlink frames are arriving on the plain side; are --plain and --link swapped?")
