"""Links over serial ports, by way of serialx."""

import asyncio
from collections.abc import Callable
from dataclasses import replace
from os import PathLike, fspath
from typing import Any

from ..checks import check_int
from ..config import BITS_PER_LINE_BYTE, LinkConfig, config_or_default
from ..errors import ConfigError
from .protocol import LinkProtocol
from .reader import DEFAULT_LIMIT, new_stream
from .sockets import Streams
from .writer import LinkStreamWriter


async def open_serial_connection(
    url: str | PathLike[str],
    baudrate: int = 115200,
    *,
    config: LinkConfig | None = None,
    limit: int = DEFAULT_LIMIT,
    **kwargs: Any,
) -> Streams:
    """Open a port, and return a reader and a writer. Further keywords go to serialx.

    It returns as soon as the port is open, since the far end may start later. What is written
    waits for the handshake, and a failed handshake is raised by the next read, drain or close.
    `connect_timeout` limits that wait, like the setting of the same name.
    """
    config = paced(config_or_default(config), baudrate, kwargs)
    if "connect_timeout" in kwargs:
        config = _with_connect_timeout(config, fspath(url), kwargs["connect_timeout"])
    reader, protocol = new_stream(limit)
    outer = LinkProtocol(protocol, config)
    await open_port(lambda: outer, fspath(url), baudrate, **kwargs)
    return reader, LinkStreamWriter(outer.transport, protocol, reader)


def _with_connect_timeout(config: LinkConfig, url: str, seconds: float | None) -> LinkConfig:
    """serialx uses the keyword to reach a URL. Beside that, a config may time the handshake."""
    if "://" in url and config.connect_timeout != LinkConfig().connect_timeout:
        return config
    return replace(config, connect_timeout=seconds or None)


def paced(config: LinkConfig, baudrate: int, options: dict[str, Any]) -> LinkConfig:
    """Pace to the port, whose driver would otherwise hide a queue of many kilobytes."""
    own_baud = port_baud(baudrate, options)
    return replace(config, line_baud=config.line_baud or own_baud)


def port_baud(baudrate: int, options: dict[str, Any]) -> float:
    """The port's rate at ten bits a byte, whatever its format."""
    check_int("baudrate", baudrate, 2)
    parity, stop_bits = options.get("parity") or "N", options.get("stopbits", 1)
    data_bits: int = options.get("byte_size") or 8
    return baudrate * BITS_PER_LINE_BYTE / (1 + data_bits + (parity != "N") + float(stop_bits))


async def open_port(
    protocol_factory: Callable[[], asyncio.Protocol], url: str, baudrate: int, **options: Any
) -> None:
    """Open a port that passes all 256 byte values, or refuse."""
    import serialx  # here, because it takes longer to load than all of hamlink

    if options.get("xonxoff"):
        raise ConfigError(
            "xonxoff must be off: it takes bytes 0x11 and 0x13 out of the frames; use rtscts"
        )
    for name in ("byte_size", "bytesize"):
        if options.get(name) not in (None, 8):
            raise ConfigError(
                f"{name} must be 8, not {options[name]!r}: frames use all 256 byte values"
            )
    loop = asyncio.get_running_loop()
    await serialx.create_serial_connection(loop, protocol_factory, url, baudrate, **options)
