import asyncio
import ssl
from contextlib import AsyncExitStack

import pytest
import trustme

import hamlink
from hamlink import LinkConfig
from hamlink.testing import Channel, lossy_ptys, lossy_tcp

from ..support import port_of


@pytest.fixture(params=[True, False], ids=["reliable", "fec"])
def config(request):
    return LinkConfig(reliable=request.param)


@pytest.fixture
async def stack():
    async with AsyncExitStack() as stack:
        yield stack
    await asyncio.sleep(0.02)  # serialx closes its ports in a thread


@pytest.fixture(params=["tcp", "pty"])
def streams(request, stack):
    """Makes two pairs of streams on real sockets or ptys, with a lossy loopback between."""

    async def make(config, channel=None):
        channel = channel or Channel()
        if request.param == "pty":
            line = await stack.enter_async_context(lossy_ptys(channel))
            b = await hamlink.open_serial_connection(line.paths[1], 4_000_000, config=config)
            a = await hamlink.open_serial_connection(line.paths[0], 4_000_000, config=config)
        else:
            accepted = asyncio.Queue()
            server = await hamlink.start_server(
                lambda *pair: accepted.put_nowait(pair), "127.0.0.1", 0, config=config
            )
            stack.callback(server.close)
            line = await stack.enter_async_context(lossy_tcp("127.0.0.1", port_of(server), channel))
            a = await hamlink.open_connection("127.0.0.1", line.port, config=config)
            b = await accepted.get()
        for _, writer in a, b:
            stack.callback(lambda writer=writer: writer.transport.abort())  # keeps it alive
        return a, b, line

    return make


@pytest.fixture(scope="session")
def tls():
    authority = trustme.CA()
    server, client = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), ssl.create_default_context()
    authority.issue_cert("127.0.0.1").configure_cert(server)
    authority.configure_trust(client)
    return server, client
