"""Serial ports are borrowed politely, and ptys outlast their users."""

import asyncio
import fcntl
import json
import os
import signal
import termios
import time
from types import SimpleNamespace

import click
import pytest
import serial
import serialx
from click.testing import CliRunner

from hamlink.aio.pty import Pty
from hamlink.cli.addresses import parse_endpoint, parse_plain_endpoint
from hamlink.cli.group import cli

from ..support import until
from .conftest import wait_for
from .test_bridge import bridge

TIOCGEXCL = 0x80045440


def is_exclusive(descriptor):
    return any(fcntl.ioctl(descriptor, TIOCGEXCL, bytes(4)))


def parsed(text, parse=parse_plain_endpoint):
    with click.Context(cli) as context:
        context.meta["baud"] = 115200
        return parse(text)


@pytest.fixture
def port():
    master, slave = os.openpty()
    yield SimpleNamespace(master=master, slave=slave, name=os.ttyname(slave))
    os.close(master)
    os.close(slave)


async def test_a_port_is_exclusive_has_its_format_and_gets_its_settings_back(port):
    before = termios.tcgetattr(port.slave)
    async with parsed(f"serial://{port.name}?baud=1200&7O2&xonxoff=on"):
        iflag, _, cflag, _, speed, *_ = termios.tcgetattr(port.slave)
        assert iflag == termios.IXON | termios.IXOFF
        assert cflag & (termios.PARODD | termios.CSTOPB) == termios.PARODD | termios.CSTOPB
        assert (speed, is_exclusive(port.slave)) == (termios.B1200, True)
        with pytest.raises(OSError, match="port is busy"):
            await parsed(port.name).__aenter__()
        assert is_exclusive(port.slave)
    assert (termios.tcgetattr(port.slave), is_exclusive(port.slave)) == (before, False)


async def test_dtr_and_rts_are_set_as_the_port_opens(port, monkeypatch):
    pins = []
    target = "serialx.platforms.serial_posix.PosixSerial._set_modem_pins"
    monkeypatch.setattr(target, lambda _, given: pins.append((given.dtr.value, given.rts.value)))
    for query in "", "dtr=0", "DTR=High&rts=off":
        async with parsed(f"serial://{port.name}?{query}"):
            pass
    assert pins == [(1, 1), (0, 1), (1, 0)]


async def test_a_byte_that_does_not_fit_the_format_is_reported_once(port, caplog):
    async with parsed(f"serial://{port.name}?format=7e1") as endpoint:
        endpoint.write(b"text")
        assert not caplog.text
        endpoint.write(b"\x80")
        endpoint.write(b"\xff")
    assert caplog.text.count("has 7 data bits") == 1


def test_a_killed_bridge_does_not_keep_the_next_from_its_ports(start, port, tmp_path):
    link = f"serial://{port.name}?parity=even"
    for _ in range(2):
        process = bridge(start, f"pty:{tmp_path}/app", link)
        assert is_exclusive(port.slave)
        process.stop(signal.SIGKILL, -signal.SIGKILL)
        wait_for(lambda: not is_exclusive(port.slave))


async def test_a_link_to_a_pty_whose_number_was_used_again_is_replaced(tmp_path):
    (tmp_path / "live").symlink_to("/dev/null")
    with pytest.raises(FileExistsError):
        await Pty.open(asyncio.Protocol(), tmp_path / "live")
    master, slave = os.openpty()
    (tmp_path / "app").symlink_to(name := os.ttyname(slave))
    with pytest.raises(FileExistsError):
        await Pty.open(asyncio.Protocol(), tmp_path / "app")
    time.sleep(0.03)
    os.chmod(name, 0o600)  # it now looks as new as a successor would
    pty = await Pty.open(asyncio.Protocol(), tmp_path / "app")
    assert os.readlink(tmp_path / "app") != name
    pty.close()
    os.close(master)
    os.close(slave)
    await asyncio.sleep(0)


@pytest.fixture
async def pty():
    heard = bytearray()
    protocol = asyncio.Protocol()
    pty = await Pty.open(type("Ear", (type(protocol),), {"data_received": heard.extend})())
    pty.heard = heard
    yield pty
    pty.close()
    await asyncio.sleep(0)


async def test_a_pty_forgets_its_last_program_but_not_while_one_has_it_open(pty):
    first, second = (os.open(pty.path, os.O_RDWR | os.O_NOCTTY) for _ in range(2))
    settings = termios.tcgetattr(first)
    settings[3] |= termios.ECHO | termios.ICANON
    termios.tcsetattr(first, termios.TCSANOW, settings)
    termios.tcflow(first, termios.TCOOFF)
    fcntl.ioctl(first, termios.TIOCEXCL)
    os.close(second)
    await asyncio.sleep(0.05)
    assert is_exclusive(first)
    os.close(first)
    await until(lambda: not is_exclusive(pty._slave))
    pty.write(b"no line")
    third = os.open(pty.path, os.O_RDWR | os.O_NOCTTY)
    assert os.read(third, 99) == b"no line"
    os.write(third, b"!")
    os.close(third)
    await until(lambda: pty.heard)
    assert pty.heard == b"!"


@pytest.mark.parametrize("writes", [False, True])
async def test_a_pty_can_be_opened_with_parity_again_and_again(pty, writes):
    for count in range(1, 4):
        with serial.Serial(pty.path, 9600, bytesize=7, parity="E") as program:
            if writes:
                program.write(b"?")
                await until(lambda count=count: len(pty.heard) == count)
                program.timeout = count  # which sets the port up once more
        await asyncio.sleep(0.02)
    assert len(pty.heard) == 3 * writes


@pytest.fixture
def plugged_in(monkeypatch):
    blank = dict.fromkeys(serialx.SerialPortInfo.__dataclass_fields__)
    usb = {"vid": 0x403, "pid": 0x6001, "manufacturer": "FTDI", "product": "FT232R"}
    ports = [
        blank | {"device": "/dev/ttyS4", "resolved_device": "/dev/ttyS4"},
        blank | usb | {"device": "/dev/serial/by-id/ftdi", "resolved_device": "/dev/ttyUSB1"},
    ]
    found = [serialx.SerialPortInfo(**port) for port in ports]
    monkeypatch.setattr(serialx, "list_serial_ports", lambda: found)
    return found


def test_ports_are_listed(plugged_in):
    rows = CliRunner().invoke(cli, ["ports"]).stdout.strip().splitlines()[2:]
    assert [row.split() for row in rows] == [
        ["/dev/ttyUSB1", "/dev/serial/by-id/ftdi", "0403:6001", "FTDI", "FT232R"],
        ["/dev/ttyS4"],
    ]
    assert json.loads(CliRunner().invoke(cli, ["ports", "--json"]).stdout)[1]["usb_id"] is None


async def test_a_port_that_is_not_found_names_those_that_are(plugged_in):
    with pytest.raises(OSError, match=r"^COM3: no such .* has /dev/ttyUSB1, /dev/ttyS4$"):
        await parsed("com3:", parse_endpoint).__aenter__()
    plugged_in.clear()
    with pytest.raises(OSError, match="has none; is it plugged in"):
        await parsed("/dev/ttyNone").__aenter__()
