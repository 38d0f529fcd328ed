"""A stream writer on which either end of a link can be the TLS server."""

import asyncio
import ssl
from typing import Any

from .reader import LinkStreamProtocol, LinkStreamReader
from .transport import LinkTransport


class LinkStreamWriter(asyncio.StreamWriter):
    def __init__(
        self, transport: asyncio.Transport, protocol: LinkStreamProtocol, reader: LinkStreamReader
    ) -> None:
        super().__init__(transport, protocol, reader, asyncio.get_running_loop())
        self._streams = reader, protocol

    async def start_tls(self, sslcontext: ssl.SSLContext, **kwargs: Any) -> None:
        """A serial line has no caller, so the kind of context says which side this is."""
        reader, protocol = self._streams
        if isinstance(transport := self.transport, LinkTransport):
            # The peer may have begun first, and what it has sent so far belongs to TLS.
            transport.put_back(reader.take_buffer())
            transport.pause_reading()
            await transport.wait_connected()  # or the wait would count as TLS's own handshake
        if getattr(sslcontext, "protocol", None) == ssl.PROTOCOL_TLS_SERVER:
            protocol.take_server_side()
        await super().start_tls(sslcontext, **kwargs)
