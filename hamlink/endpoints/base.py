"""What every endpoint does: give one connection after another to a protocol."""

import asyncio
import errno
import socket
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from math import inf
from typing import Self

from ..aio.protocol import LinkProtocol
from ..aio.queues import CHECK_SECONDS, raise_if_reset, socket_of, unsent_bytes
from ..aio.reader import LinkStreamProtocol, LinkStreamReader, new_stream
from ..aio.sockets import Streams, reset_on_close
from ..aio.sources import limit_reads
from ..aio.writer import LinkStreamWriter
from ..config import LinkConfig
from ..link.packets import Service
from ..wording import describe

_PLAIN_READ_BYTES = 1 << 14  # a reader holds up to three times this, and a bridge has hundreds


class Endpoint(ABC):
    """Enter it first, so that a missing port or a taken address shows at once."""

    has_clients = False
    """Connections come by themselves, and may come together."""
    is_single = False
    """It has one connection, and the command ends with that."""
    is_lasting = False
    """It is one endless stream, which connections take in turn and whose ends it does not show."""
    can_reset = False
    """It can tell its peer that a connection has failed, and be told so."""
    overruns = False
    """It cannot hold its sender back, and loses what is not read in time."""
    never_ends = False
    """Its input has no end, or none that its user would think of giving."""
    writes_stdout = False

    def __init__(self, name: str) -> None:
        self.name = name
        self.read_bytes: int | None = None
        """Set before entering, it keeps this end from taking in much more than is read from it."""
        self.max_lag: float | None = None
        """Set before entering, it limits how long input is kept for the next connection."""

    async def __aenter__(self) -> Self:
        with self._explaining():
            await self._open()
        return self

    async def __aexit__(self, error_type: object, *_: object) -> None:
        await asyncio.sleep(0)  # an aborted link still has its last word to write
        await self._close(failed=error_type is not None)

    @property
    def unsent_bytes(self) -> int:
        """What earlier connections have left with it, and its closing would destroy."""
        return 0

    async def attach(self, protocol: asyncio.Protocol) -> None:
        """Wait for the next connection, and hand it to `protocol`."""
        with self._explaining():
            await self._attach(protocol)

    async def plain_streams(self) -> Streams:
        reader = LinkStreamReader(_PLAIN_READ_BYTES)
        made: list[asyncio.StreamWriter] = []
        await self.attach(LinkStreamProtocol(reader, lambda _, writer: made.append(writer)))
        limit_reads(made[0].transport, _PLAIN_READ_BYTES)
        if self.can_reset:  # until `closing_or_resetting` closes it in good order
            reset_on_close(made[0].transport, True)
        return reader, made[0]

    async def link_streams(self, config: LinkConfig, services: Service = Service.NONE) -> Streams:
        """The handshake has only begun when this returns."""
        reader, protocol = new_stream()
        outer = LinkProtocol(protocol, self._paced(config), services=services)
        await self.attach(outer)
        return reader, LinkStreamWriter(outer.transport, protocol, reader)

    def drop_input(self) -> None:
        """What arrives from now until the next connection is to be counted and dropped."""
        return

    def abandon(self, linger: float, was_client: bool) -> None:
        """The present connection has failed. What is still to come of it is not for the next."""
        return

    async def wait_until_present(self) -> None:
        """Wait for a device that has been unplugged."""
        return

    def use_one_way(self, sending: bool) -> None:
        """Leave the other direction alone, where it has a use of its own."""
        return

    def drop_unread(self, read_so_far: int) -> int:
        """Give up what this end has taken in and no connection has read, and count it."""
        return 0

    def backlog(self, writer: asyncio.StreamWriter) -> int:
        """How many bytes of a plain connection have yet to leave this end."""
        return unsent_bytes(writer.transport)

    async def flush(self, writer: asyncio.StreamWriter, stall_limit: float = inf) -> None:
        """Wait until a plain connection's whole stream has left this end. Raise if it cannot.

        Where programs come and go, a stall of `stall_limit` seconds means that this one has gone.
        """
        # TCP counts the end as a byte, and a peer that has all the rest may have left by now.
        end_mark = socket_of(writer.transport) is not None
        while not writer.is_closing():
            if self.backlog(writer) <= end_mark:
                return
            raise_if_reset(writer.transport)
            await asyncio.sleep(CHECK_SECONDS)
        await writer.wait_closed()

    @abstractmethod
    async def _attach(self, protocol: asyncio.Protocol) -> None: ...

    async def _open(self) -> None:
        return

    async def _close(self, failed: bool) -> None:
        return

    def _paced(self, config: LinkConfig) -> LinkConfig:
        return config

    def _causes(self) -> dict[int, str]:
        """The likely cause behind each errno."""
        return {}

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except (socket.gaierror, UnicodeError) as error:
            raise OSError(f"{self.name}: no such host") from error
        except OSError as error:
            # With several addresses to try, asyncio merges their errors into one without an errno.
            number = error.errno or (errno.ECONNREFUSED if "Connect call" in str(error) else 0)
            raise OSError(f"{self.name}: {self._causes().get(number, describe(error))}") from error
