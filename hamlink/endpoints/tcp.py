"""TCP endpoints."""

import asyncio
import errno
import socket

from ..aio.sources import dial, shrink_window
from .base import Endpoint


class Dial(Endpoint):
    can_reset = True

    def __init__(self, name: str, host: str, port: int) -> None:
        super().__init__(name)
        self._address = host, port

    async def _attach(self, protocol: asyncio.Protocol) -> None:
        await dial(protocol, *self._address, self.read_bytes)

    def _causes(self) -> dict[int, str]:
        return {errno.ECONNREFUSED: "connection refused; start the listening end first"}


class Listen(Endpoint):
    """Clients that come before they are wanted wait in the kernel's queue."""

    has_clients = can_reset = True
    _socket: socket.socket

    def __init__(self, name: str, host: str, port: int) -> None:
        super().__init__(name)
        self._address = host, port
        self._accepting = asyncio.Lock()

    async def _open(self) -> None:
        found = socket.getaddrinfo(*self._address, type=socket.SOCK_STREAM)
        family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        self._socket = socket.create_server(address, family=family, backlog=socket.SOMAXCONN)
        if self.read_bytes:
            shrink_window(self._socket, self.read_bytes)
        self._socket.setblocking(False)
        host, port = self._socket.getsockname()[:2]
        self.name = f"listen://[{host}]:{port}" if ":" in host else f"listen://{host}:{port}"

    async def _close(self, failed: bool) -> None:
        self._socket.close()

    async def _attach(self, protocol: asyncio.Protocol) -> None:
        loop = asyncio.get_running_loop()
        async with self._accepting:
            client, _ = await loop.sock_accept(self._socket)
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        await loop.connect_accepted_socket(lambda: protocol, client)

    def _causes(self) -> dict[int, str]:
        return {
            errno.EADDRINUSE: "the address is in use; another program listens there",
            errno.EADDRNOTAVAIL: "this machine has no such address",
            errno.EACCES: "not permitted; ports below 1024 need privileges",
        }
