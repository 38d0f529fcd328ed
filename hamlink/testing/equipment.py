"""Descriptions of the equipment that a channel can have between its two hosts.

    host -> UART -> modem's buffer -> packets on the air -> UART -> USB adapter -> host

`transmitter` runs the part before the air, and `outlet` the part after it.
"""

from dataclasses import KW_ONLY, dataclass

from ..checks import check_choice, check_int, check_number
from ..errors import ConfigError


@dataclass(frozen=True)
class Modem:
    """A pair of modems that carry bytes in packets. The channel's `baud` is their ports' rate.

    A modem sends a packet when it has a full one or when its input pauses. It drops the bytes that
    find its buffer full, and it delivers a packet whole or not at all.
    """

    air_baud: float
    """The rate between the modems, at ten bits a byte."""
    _: KW_ONLY
    packet_bytes: int = 64
    """The most bytes in one packet."""
    buffer_bytes: int = 1024
    """The most bytes that can wait, not counting the packet that is on the air."""
    key_up_seconds: float = 0.0
    """The time that each packet spends on the air before its first byte."""
    loss_rate: float = 0.0
    """The probability that a packet is lost, whatever its length."""
    half_duplex: bool = False
    """Whether the sending modem is deaf while it has a packet on the air."""

    def __post_init__(self) -> None:
        check_number("air_baud", self.air_baud, 1)
        check_int("packet_bytes", self.packet_bytes, 1)
        check_int("buffer_bytes", self.buffer_bytes, 1)
        check_number("key_up_seconds", self.key_up_seconds, 0)
        check_number("loss_rate", self.loss_rate, 0, 1)
        check_choice("half_duplex", self.half_duplex, False, True)
        if self.buffer_bytes < self.packet_bytes:
            raise ConfigError(
                f"buffer_bytes must hold a packet of {self.packet_bytes} bytes, "
                f"but is {self.buffer_bytes}"
            )


@dataclass(frozen=True)
class UsbAdapter:
    """A serial adapter at the receiving host, which hands bytes over late and in batches."""

    batch_seconds: float
    """The adapter hands over what it has at this interval. With 0 it makes no batches."""
    jitter_seconds: float = 0.0
    """Bytes are also late by a random time of up to this, but they stay in order."""

    def __post_init__(self) -> None:
        check_number("batch_seconds", self.batch_seconds, 0)
        check_number("jitter_seconds", self.jitter_seconds, 0)
