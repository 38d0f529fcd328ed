"""What a link tells its driver, in the order in which it happened."""

from dataclasses import dataclass

from ..errors import LinkError
from .packets import Service


@dataclass(frozen=True, slots=True)
class Connected:
    """The handshake is done. A one-way link has none, and says this at once."""

    services: Service = Service.NONE
    """Those that both ends offered."""
    leads: bool = False
    """True at one end alone, the one with the lower id, for services that must break a tie."""


@dataclass(frozen=True, slots=True)
class DataReceived:
    """The next bytes of the peer's stream. They fill the window until `Link.consumed` frees it."""

    data: bytes


@dataclass(frozen=True, slots=True)
class StreamEnded:
    """The peer's stream is complete."""


@dataclass(frozen=True, slots=True)
class Failed:
    """Comes once at most. It follows `Finished` if the line fails with our last bytes in it."""

    error: LinkError


@dataclass(frozen=True, slots=True)
class Finished:
    """The link has ended, well or badly, and its last frame is out. The line may be closed."""


Event = Connected | DataReceived | StreamEnded | Failed | Finished
