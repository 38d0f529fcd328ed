"""Bridges of earlier releases, facing today's.

Release 1, like a program that uses the library, needs a link for each client. Release 2 has
channels, whose windows are fixed at 64 kB.
"""

import asyncio
import re
import socket
from collections import Counter
from pathlib import Path
from random import Random
from types import ModuleType

import pytest

import hamlink
from hamlink.testing import Channel, virtual_time
from hamlink.testing.path import make_line

from ..bridge import rig
from ..cli.conftest import HAMLINK, cable, start  # noqa: F401
from ..cli.test_bridge import bridge, dial, echo_url, echoes, talks  # noqa: F401
from ..support import close, noise, now, send
from .conftest import releases


@pytest.mark.slow
@pytest.mark.parametrize("medium", ["tcp", "pty"])
@pytest.mark.parametrize("old_end", ["near", "far"])
def test_old_and_new_bridges(release, old_command, old_end, medium, start, cable, echo_url):  # noqa: F811
    def run(end, plain, link):
        program = old_command if end == old_end else HAMLINK
        process = start("bridge", "--plain", plain, "--link", link, program=program)
        process.says("bridging")
        return process

    _, a, b = cable() if medium == "pty" else (None, None, "listen://:0")
    far = run("far", echo_url, b)
    near = run("near", "listen://:0", a or far.url)
    with dial(near) as first, dial(near) as second:
        assert echoes(first)
        if medium == "pty" and release == 1:
            near.says("waits for its turn")
            first.shutdown(socket.SHUT_WR)
            assert first.recv(9, socket.MSG_WAITALL) == b"bye"
        assert echoes(second)
    assert talks(near)


async def test_a_program_reaches_the_plain_side_without_a_name(start, echo_url):  # noqa: F811
    far = bridge(start, echo_url, "listen://:0", "--plain", "other=tcp://127.0.0.1:9")
    reader, writer = await hamlink.open_connection("127.0.0.1", far.port)
    writer.write(b"hi ")
    writer.write_eof()
    assert await reader.read() == b"hi bye"
    await close(writer)


@releases(1)
@pytest.mark.slow
def test_names_are_not_mixed_up_by_a_peer_that_has_none(old_command, start, echo_url):  # noqa: F811
    far = start("bridge", "--plain", echo_url, "--link", "listen://:0", program=old_command)
    near = bridge(start, "web=listen://:0", far.url, "--plain", "ssh=listen://:0")
    with dial(near) as client, pytest.raises(ConnectionResetError):
        client.recv(1)
    near.says("the far end has no channels")


@releases(2)
@pytest.mark.slow
def test_names_lead_both_ways_on_one_link(old_command, start, echo_url):  # noqa: F811
    plains = "--plain", f"out={echo_url}", "--plain", "back=listen://:0"
    far = start("bridge", *plains, "--link", "listen://:0", program=old_command)
    link_port = far.says(r"and link listen://127\.0\.0\.1:(\d+)")[1]
    link = f"tcp://127.0.0.1:{link_port}"
    near = bridge(start, "out=listen://:0", link, "--plain", f"back={echo_url}")
    assert talks(near)
    assert talks(far)


def rig_for(package):
    """Return a copy of the bridge tests' rig whose bridges and links are those of `package`."""
    source = Path(rig.__file__).read_text()
    source = re.sub(r"from hamlink\b(?!\.testing)", f"from {package.__name__}", source)
    copy = ModuleType(f"{package.__name__}_rig")
    exec(compile(source, rig.__file__, "exec"), vars(copy))
    return copy


@releases(2)
@pytest.mark.parametrize("old_end", ["near", pytest.param("far", marks=pytest.mark.slow)])
@virtual_time
async def test_a_window_that_grows_is_used_by_release_2_and_its_own_is_respected(
    old, old_end, monkeypatch
):
    rng, data, ends, connections = Random(0), noise(900_000), [], asyncio.Queue()
    line = Channel(baud=2_000_000, delay=0.5)
    paths = make_line(line, line, False)

    async def keep(reader, writer):
        connections.put_nowait((reader, writer))
        await finished.wait()

    finished = asyncio.Event()
    for name, (out, into) in ("near", paths), ("far", paths[::-1]):
        package = old if name == old_end else hamlink
        parts = rig_for(package)
        monkeypatch.setattr(package.aio.protocol, "SystemRandom", lambda: rng)
        plain = parts.Listener() if name == "near" else parts.Server(keep)
        config = package.LinkConfig(line_baud=line.baud, window_bytes=4_000_000)
        ends.append((parts.End(plain, parts.Line(out, into), config, True, {}), plain))

    async def receive(reader):
        """Check the stream, and return the most bytes that came in one round trip."""
        received, by_second = bytearray(), Counter()
        while block := await reader.read(1 << 16):
            received += block
            by_second[int(now())] += len(block)
        assert received == data
        return max(by_second.values())

    client = await ends[0][1].connect()
    server = await connections.get()
    at_old, at_new = (client, server) if old_end == "near" else (server, client)
    old_bytes, new_bytes, *_ = await asyncio.gather(
        receive(at_old[0]), receive(at_new[0]), send(client[1], data), send(server[1], data)
    )
    assert old_bytes <= 65536 < 120_000 < new_bytes
    finished.set()
    for end, _ in ends:
        assert not end.failures
        await end.stop()
