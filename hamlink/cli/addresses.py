"""How endpoints are written."""

import os
import re
from pathlib import Path
from urllib.parse import parse_qsl, unquote, urlsplit

import click

from ..endpoints.base import Endpoint
from ..endpoints.ports import PtyPort, SerialPort
from ..endpoints.stdio import Stdio
from ..endpoints.tcp import Dial, Listen

ENDPOINT_HELP = """\b
Endpoints:
  tcp://HOST:PORT                 connect
  listen://[HOST]:PORT            accept; on loopback unless HOST is given
  /dev/ttyUSB0                    a serial port
  serial:///dev/ttyUSB0?baud=9600 the same; also parity, stopbits, rtscts
  pty:PATH                        make a virtual serial port at PATH
  -                               standard input and output"""

_YES_NO = {"1": True, "true": True, "0": False, "false": False}
_SERIAL_SETTINGS: dict[str, dict[str, object]] = {
    "parity": {"n": "N", "none": "N", "e": "E", "even": "E", "o": "O", "odd": "O"},
    "stopbits": {"1": 1, "2": 2},
    "rtscts": dict(_YES_NO),
}


def parse_endpoint(text: str) -> Endpoint:
    """The type of a command's argument. Its errors say how to write one."""
    baud = click.get_current_context().meta["baud"]
    scheme, _, rest = text.partition(":")
    match scheme.lower():
        case "-" if text == "-":
            return Stdio()
        case "tcp" | "listen" as kind:
            return _network(text, kind, rest.removeprefix("//"))
        case "tcp-listen" | "tcp4-listen":  # as socat has it
            raise ValueError(f"write listen://:{rest.partition(',')[0]}")
        case "pty":
            if not (path := rest.removeprefix("//")):
                raise ValueError("pty: needs a path, as in pty:/tmp/ttyV0")
            return PtyPort(text, Path(os.path.expanduser(path)))
        case "serial":
            return _serial(text, rest.removeprefix("//"), baud)
    if re.fullmatch(r"[\w.-]*:\d+|\d+", text):
        address = text if ":" in text else f":{text}"
        raise ValueError(f"write tcp://{address} to connect, or listen://{address} to accept")
    if rest.startswith("//") or not text:
        raise ValueError(f"{text!r} is no endpoint; use tcp://, listen://, serial://, pty: or -")
    return SerialPort(text, text, baud, {})


def not_an_endpoint(text: str) -> str:
    """The type of a file argument that stands beside an endpoint."""
    if re.match(r"(tcp|listen|serial)://|pty:", text):
        raise ValueError(f"{text} is an endpoint; the file comes first")
    return text


def _network(text: str, kind: str, address: str) -> Endpoint:
    try:
        url = urlsplit(f"//:{address}" if address.isdigit() else f"//{address}")
        port = url.port
    except ValueError:
        port = None
    if port is None or url.path not in ("", "/") or url.query or (kind == "tcp" and not port):
        raise ValueError(f"{text!r} must be {kind}://HOST:PORT, with a port up to 65535")
    return (Dial if kind == "tcp" else Listen)(text, url.hostname or "127.0.0.1", port)


def _serial(text: str, rest: str, baud: int) -> Endpoint:
    device, _, query = rest.partition("?")
    if not device:
        raise ValueError("serial:// needs a device, as in serial:///dev/ttyUSB0?baud=9600")
    options = {}
    for name, value in parse_qsl(query.lower(), keep_blank_values=True):
        if name in ("baud", "baudrate"):
            if not value.isdecimal() or int(value) < 2:
                raise ValueError(f"baud must be a whole number, such as 9600, not {value!r}")
            baud = int(value)
        elif name not in _SERIAL_SETTINGS:
            raise ValueError(
                f"{name!r} is no serial setting; use baud, parity, stopbits or rtscts "
                "(the port always has 8 data bits and no XON/XOFF)"
            )
        elif value not in _SERIAL_SETTINGS[name]:
            raise ValueError(f"{name} must be one of {', '.join(_SERIAL_SETTINGS[name])}")
        else:
            options[name] = _SERIAL_SETTINGS[name][value]
    return SerialPort(text, unquote(device), baud, options)
