"""A bridge facing release 1's, or a program that uses the library, has a link for each client."""

import socket

import pytest

import hamlink

from ..cli.conftest import HAMLINK, cable, start  # noqa: F401
from ..cli.test_bridge import bridge, dial, echo_url, echoes, talks  # noqa: F401
from ..support import close


@pytest.mark.slow
@pytest.mark.parametrize("medium", ["tcp", "pty"])
@pytest.mark.parametrize("old_end", ["near", "far"])
def test_old_and_new_bridges(old_command, old_end, medium, start, cable, echo_url):  # noqa: F811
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
        if medium == "pty":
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


@pytest.mark.slow
def test_names_are_not_mixed_up_by_a_peer_that_has_none(old_command, start, echo_url):  # noqa: F811
    far = start("bridge", "--plain", echo_url, "--link", "listen://:0", program=old_command)
    near = bridge(start, "web=listen://:0", far.url, "--plain", "ssh=listen://:0")
    with dial(near) as client, pytest.raises(ConnectionResetError):
        client.recv(1)
    near.says("the far end has no channels")
