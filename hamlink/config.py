"""The settings of one end of a link."""

from dataclasses import dataclass
from typing import Literal

from .checks import check_choice, check_int, check_number
from .errors import ConfigError

MAX_DATA_BITS = 247  # the (255,247) code: a position still fits in one byte
MAX_PAYLOAD = 16384
MAX_BURST_BITS = 32768
MAX_WINDOW_BYTES = 1 << 24
MAX_EXPECTED_BER = 0.05
MAX_EXPECTED_LOSS = 0.5
_MAX_ERRORS_PER_BURST = 100  # a frame has several rows of `burst_bits`, and each error is work
BITS_PER_LINE_BYTE = 10  # 8N1: a start bit, eight data bits and a stop bit


@dataclass(frozen=True, kw_only=True, slots=True)
class LinkConfig:
    """How one end codes and sends. Only `reliable` must match at the ends. Times are seconds."""

    data_bits: int = 64
    """The most data bits in a code word. Adaptation starts here and goes either way."""
    burst_bits: int = 32
    """Every frame survives any one burst this long. With 0, a frame may have no parity at all."""
    max_payload: int = 1024
    """The most bytes of your data in one frame."""
    expected_ber: float | None = None
    """Code for this bit error rate. On a reliable link, adaptation starts here."""
    expected_loss: float | None = None
    """FEC only: the share of frames that the line may lose whole. Parity frames rebuild them."""
    short_frames: bool | None = None
    """Give short payloads short markers. None: on a reliable link, and with `burst_bits=0`."""
    parity: Literal["even", "odd"] = "even"
    extended: bool = True
    """Add an overall parity bit to each code word (SECDED)."""
    repair: bool = True
    """Search for lost bytes and long bursts in a frame that plain correction cannot save."""
    reliable: bool = True
    """Resend what cannot be repaired. False is FEC only, and needs no return path."""
    adaptive: bool = True
    """Let a reliable link pick its own code and frame size."""
    on_loss: Literal["error", "skip"] = "error"
    """FEC only: end the stream with an error at a gap, or count the gap and go on."""
    window_bytes: int = 131072
    """The most received bytes held for a reader that has paused."""
    line_baud: float | None = None
    """Send no faster than this, at ten bits a byte. Serial ports default to their baud rate."""
    half_duplex: bool = False
    """Make the ends of a reliable link take turns. It is enough for one end to ask."""
    turnaround: float = 0.005
    """Half duplex: the pause between hearing the peer finish and starting to send."""
    connect_timeout: float | None = 30.0
    """Reliable: how long to wait for the peer's handshake. None waits for ever."""
    peer_timeout: float | None = 30.0
    """Reliable: how long the peer may fail to answer. None waits for ever."""
    idle_timeout: float | None = None
    """FEC only: how long a stream that has begun may be silent before it counts as cut off."""

    def __post_init__(self) -> None:
        check_int("data_bits", self.data_bits, 1, MAX_DATA_BITS)
        check_int("burst_bits", self.burst_bits, 0, MAX_BURST_BITS)
        check_int("max_payload", self.max_payload, 1, MAX_PAYLOAD)
        check_int("window_bytes", self.window_bytes, 1, MAX_WINDOW_BYTES)
        check_choice("parity", self.parity, "even", "odd")
        check_choice("short_frames", self.short_frames, True, False, None)
        check_choice("on_loss", self.on_loss, "error", "skip")
        check_number("turnaround", self.turnaround, 0, 60)
        for name in ("extended", "repair", "reliable", "adaptive", "half_duplex"):
            check_choice(name, getattr(self, name), True, False)
        for name in ("connect_timeout", "peer_timeout", "idle_timeout"):
            if getattr(self, name) is not None:
                check_number(name, getattr(self, name), 0.01)
        if self.line_baud is not None:
            check_number("line_baud", self.line_baud, 1)
        if self.expected_loss is not None:
            check_number("expected_loss", self.expected_loss, 0, MAX_EXPECTED_LOSS)
        if self.expected_ber is not None:
            check_number("expected_ber", self.expected_ber, 0, MAX_EXPECTED_BER)
            if self.burst_bits * self.expected_ber > _MAX_ERRORS_PER_BURST:
                raise ConfigError(
                    f"burst_bits must be at most {int(_MAX_ERRORS_PER_BURST / self.expected_ber):,}"
                    f" at an expected bit error rate of {self.expected_ber:g},"
                    f" not {self.burst_bits:,}"
                )


def config_or_default(config: LinkConfig | None) -> LinkConfig:
    if config is None:
        return LinkConfig()
    if not isinstance(config, LinkConfig):
        raise TypeError(f"config must be a LinkConfig, not {type(config).__name__}")
    return config
