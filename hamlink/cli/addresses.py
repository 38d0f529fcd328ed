"""How endpoints are written."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import parse_qsl, unquote, urlsplit

import click

from ..endpoints.base import Endpoint
from ..endpoints.pty import PtyPort
from ..endpoints.serial import SerialPort
from ..endpoints.stdio import Stdio
from ..endpoints.tcp import Dial, Listen

ENDPOINT_HELP = """\b
Endpoints:
  tcp://HOST:PORT                 connect
  listen://[HOST]:PORT            accept; on loopback unless HOST is given
  /dev/ttyUSB0                    a serial port
  serial:///dev/ttyUSB0?baud=9600 the same; also parity, stopbits, rtscts, dtr, rts
                                  and, for --plain, format=7E1, bytesize, xonxoff
  pty:PATH                        make a virtual serial port at PATH
  -                               standard input and output"""

_ON_OFF: dict[str, object] = {
    **dict.fromkeys(["1", "on", "true", "yes", "high"], True),
    **dict.fromkeys(["0", "off", "false", "no", "low"], False),
}
_PARITIES: dict[str, object] = {
    spelling: word[0].upper()
    for word in ("none", "even", "odd", "mark", "space")
    for spelling in (word, word[0])
}
_BYTE_SIZES: dict[str, object] = {str(bits): bits for bits in range(5, 9)}
_SERIAL_SETTINGS: dict[str, tuple[str, dict[str, object]]] = {  # with serialx's name for each
    "bytesize": ("byte_size", _BYTE_SIZES),
    "databits": ("byte_size", _BYTE_SIZES),
    "parity": ("parity", _PARITIES),
    "stopbits": ("stopbits", {"1": 1, "2": 2}),
    "rtscts": ("rtscts", _ON_OFF),
    "xonxoff": ("xonxoff", _ON_OFF),
    "dtr": ("dtr_on_open", _ON_OFF),
    "rts": ("rts_on_open", _ON_OFF),
}
_FORMAT = re.compile(r"(\d)-?([a-z])-?(\d)")


def parse_endpoint(text: str) -> Endpoint:
    """The type of a command's argument. Its errors say how to write one."""
    return _parse(text, carries_frames=True)


def parse_plain_endpoint(text: str) -> Endpoint:
    return _parse(text, carries_frames=False)


def _parse(text: str, carries_frames: bool) -> Endpoint:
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
            return _serial(text, rest.removeprefix("//"), baud, carries_frames)
    if re.fullmatch(r"(?i)com\d+:\d+", text):
        raise ValueError(f"write {scheme} --baud {rest}, or tcp://{text} for a host of that name")
    if re.fullmatch(r"[\w.-]*:\d+|\d+", text):
        address = text if ":" in text else f":{text}"
        raise ValueError(f"write tcp://{address} to connect, or listen://{address} to accept")
    if rest.startswith("//") or not text:
        raise ValueError(f"{text!r} is no endpoint; use tcp://, listen://, serial://, pty: or -")
    return SerialPort(_device(text), _device(text), baud, {})


def not_an_endpoint(text: str) -> str:
    """The type of a file argument that stands beside an endpoint."""
    if not text:
        raise ValueError("the name is empty")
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


def _serial(text: str, rest: str, baud: int, carries_frames: bool) -> Endpoint:
    device, _, query = rest.partition("?")
    if not device:
        raise ValueError("serial:// needs a device, as in serial:///dev/ttyUSB0?baud=9600")
    options = {}
    for name, value in _settings(query):
        if name in ("baud", "baudrate"):
            if not value.isdecimal() or len(value) > 10 or int(value) < 2:
                raise ValueError(f"baud must be a whole number, such as 9600, not {value!r}")
            baud = int(value)
        elif name not in _SERIAL_SETTINGS:
            known = ", ".join(["baud", "format", *_SERIAL_SETTINGS])
            raise ValueError(f"{name!r} is no serial setting; use {known}")
        else:
            option, values = _SERIAL_SETTINGS[name]
            if value not in values:
                raise ValueError(f"{name} must be one of {', '.join(values)}")
            options[option] = values[value]
    if options.get("rtscts") and "rts_on_open" in options:
        raise ValueError("rts cannot be set while rtscts drives it")
    if carries_frames and (options.get("xonxoff") or options.get("byte_size", 8) != 8):
        raise ValueError(
            "frames need 8 data bits and no XON/XOFF; only a bridge's --plain may have others"
        )
    return SerialPort(text, _device(unquote(device)), baud, options)


def _settings(query: str) -> Iterator[tuple[str, str]]:
    """A format such as 7E1, with or without `format=`, stands for three settings."""
    for name, value in parse_qsl(query.lower(), keep_blank_values=True):
        if match := _FORMAT.fullmatch(value if name == "format" else name):
            yield from zip(("bytesize", "parity", "stopbits"), match.groups(), strict=True)
        elif name == "format":
            raise ValueError(f"format must be like 8N1 or 7E1, not {value!r}")
        else:
            yield name.replace("_", "").replace("-", ""), value


def _device(name: str) -> str:
    """Windows's own tools write a colon after the name."""
    return name.upper().removesuffix(":") if re.fullmatch(r"(?i)com\d+:", name) else name
