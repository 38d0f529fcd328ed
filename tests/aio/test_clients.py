"""Real protocols over a link on a noisy line."""

import asyncio
import ssl

import asyncssh
import trustme
import uvloop

import hamlink
from hamlink.testing import BitFlips, Channel, DropBytes, lossy_tcp

from ..support import close, noise, port_of, send, stats

NOISY = Channel(BitFlips(1e-3), DropBytes(1e-4))


async def test_tls(stack):
    authority = trustme.CA()
    server_context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("localhost").configure_cert(server_context)
    client_context = ssl.create_default_context()
    authority.configure_trust(client_context)
    served = asyncio.get_running_loop().create_future()

    async def echo(reader, writer):
        await writer.start_tls(server_context)
        writer.write(await reader.readexactly(200_000))
        await close(writer)
        served.set_result(None)

    server = await hamlink.start_server(echo, "127.0.0.1", 0)
    stack.callback(server.close)
    line = await stack.enter_async_context(lossy_tcp("127.0.0.1", port_of(server), NOISY))
    reader, writer = await hamlink.open_connection("127.0.0.1", line.port)
    await writer.start_tls(client_context, server_hostname="localhost")
    writer.write(noise(200_000))
    assert await reader.read() == noise(200_000)
    assert stats(writer).bits_corrected > 100
    await close(writer)
    await served


async def test_ssh(stack):
    class Open(asyncssh.SSHServer):
        def begin_auth(self, username):
            return False

    class Listener:
        """asyncssh hands a listening tunnel a factory that takes the client's address."""

        async def create_server(self, factory, host, port):
            return await hamlink.create_server(lambda: factory(host, port), host, port)

    async def reverse(process):
        process.stdout.write((await process.stdin.read())[::-1])
        process.exit(0)

    key = asyncssh.generate_private_key("ssh-ed25519")
    server = await asyncssh.listen(
        "127.0.0.1",
        0,
        tunnel=Listener(),
        server_factory=Open,
        server_host_keys=[key],
        process_factory=reverse,
        encoding=None,
    )
    stack.callback(server.close)
    line = await stack.enter_async_context(lossy_tcp("127.0.0.1", server.get_port(), NOISY))
    client = {
        "known_hosts": ([key.convert_to_public()], [], []),
        "client_keys": None,
        "config": None,
    }
    async with asyncssh.connect("127.0.0.1", line.port, tunnel=hamlink, **client) as connection:
        result = await connection.run("reverse", input=noise(100_000), encoding=None)
    assert result.stdout == noise(100_000)[::-1]
    assert line.forward.bits_flipped > 100


def test_uvloop():
    async def echo(reader, writer):
        writer.write(await reader.read())
        await close(writer)

    async def main():
        async with (
            await hamlink.start_server(echo, "127.0.0.1", 0) as server,
            lossy_tcp("127.0.0.1", port_of(server), NOISY) as line,
        ):
            reader, writer = await hamlink.open_connection("127.0.0.1", line.port)
            await send(writer, noise(200_000))
            received = await reader.read()
            await close(writer)
            await asyncio.gather(*asyncio.all_tasks() - {asyncio.current_task()})
            return received

    assert uvloop.run(main()) == noise(200_000)
