"""Standard input and output as one connection.

They may be files or terminals, which an event loop cannot watch or must not make non-blocking.
So two threads copy between them and a socket pair, and the loop gets the other socket.
"""

import asyncio
import os
import socket
import stat
import threading
from contextlib import suppress
from math import inf

from ..aio.blocking import BLOCK_BYTES, drain, in_thread, read_some, write_all
from .base import Endpoint


class Stdio(Endpoint):
    is_single = writes_stdout = True

    def __init__(self) -> None:
        super().__init__("standard streams")
        self.never_ends = os.isatty(0)
        self._reads = True
        self._input_bytes = 0
        self._output_error: OSError | None = None
        self._output: threading.Thread | None = None

    def use_one_way(self, sending: bool) -> None:
        self._reads, self.writes_stdout = not sending, sending

    async def _attach(self, protocol: asyncio.Protocol) -> None:
        loop = asyncio.get_running_loop()
        near, far = socket.socketpair()
        if self.read_bytes:
            far.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, self.read_bytes)
        transport, _ = await loop.create_connection(lambda: protocol, sock=near)

        def fail(error: OSError) -> None:
            with suppress(RuntimeError):  # the loop has already ended
                loop.call_soon_threadsafe(break_off, error)

        def break_off(error: OSError) -> None:
            transport.set_protocol(asyncio.Protocol())  # or the abort would pass for a clean end
            transport.abort()
            protocol.connection_lost(error)

        def copy_in() -> None:
            try:
                while block := read_some(0, self.read_bytes or BLOCK_BYTES):
                    self._input_bytes += len(block)
                    far.sendall(block)
                far.shutdown(socket.SHUT_WR)
            except ConnectionError:
                pass  # our own end has closed
            except OSError as error:
                fail(error)

        def copy_out() -> None:
            try:
                with suppress(ConnectionResetError):
                    while block := far.recv(BLOCK_BYTES):
                        if self.writes_stdout:
                            write_all(1, block)
                if self.writes_stdout:
                    drain(1)
            except OSError as error:
                self._output_error = error  # it may come after the connection has closed
                fail(error)
                return
            if self.writes_stdout:
                _end_output()
            if not self._reads:
                far.close()

        self._output = threading.Thread(target=copy_out, daemon=True)
        self._output.start()
        if self._reads:
            threading.Thread(target=copy_in, daemon=True).start()

    def drop_unread(self, read_so_far: int) -> int:
        return self._input_bytes - read_so_far

    async def flush(self, writer: asyncio.StreamWriter, stall_limit: float = inf) -> None:
        await self._join_output(None)

    async def _close(self, failed: bool) -> None:
        await self._join_output(1.0 if failed else None)

    async def _join_output(self, timeout: float | None) -> None:
        if self._output:
            await in_thread(self._output.join, timeout)
        if self._output_error:
            raise self._output_error


def _end_output() -> None:
    """Let the reader see the end. Under inetd, standard input is the same socket and stays open."""
    if stat.S_ISSOCK(os.fstat(1).st_mode):
        with socket.socket(fileno=os.dup(1)) as output, suppress(OSError):
            output.shutdown(socket.SHUT_WR)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
