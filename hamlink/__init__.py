"""Makes a noisy byte link trustworthy."""

from .aio.protocol import wrap
from .aio.serial import open_serial_connection
from .aio.sockets import create_connection, create_server, open_connection, start_server
from .coding.word import DecodeResult, Hamming, Status
from .config import LinkConfig
from .errors import (
    ConfigError,
    DataLossError,
    HamlinkError,
    HandshakeError,
    LinkError,
    LinkResetError,
    LinkTimeoutError,
)
from .framing.decoder import Frame, FrameDecoder
from .framing.encoder import FrameEncoder
from .stats import Stats

__all__ = [
    "ConfigError",
    "DataLossError",
    "DecodeResult",
    "Frame",
    "FrameDecoder",
    "FrameEncoder",
    "HamlinkError",
    "Hamming",
    "HandshakeError",
    "LinkConfig",
    "LinkError",
    "LinkResetError",
    "LinkTimeoutError",
    "Stats",
    "Status",
    "create_connection",
    "create_server",
    "open_connection",
    "open_serial_connection",
    "start_server",
    "wrap",
]
