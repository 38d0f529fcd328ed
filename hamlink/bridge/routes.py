"""A plain endpoint, with its name and the way in which its connections are to be carried."""

from dataclasses import dataclass

from ..endpoints.base import Endpoint
from .messages import Role


@dataclass(frozen=True)
class Route:
    name: str
    """What pairs it with a route of the far bridge. It may be empty."""
    endpoint: Endpoint
    linger: float = 1.0
    """For an endpoint that never ends by itself: the silence that counts as its end."""
    idle_timeout: float | None = None
    max_lag: float | None = None
    """Drop what has waited this long for the line."""

    @property
    def role(self) -> Role:
        if self.endpoint.is_single:
            return Role.SINGLE
        if self.endpoint.has_clients:
            return Role.LISTENER
        return Role.PORT if self.endpoint.is_lasting else Role.DIALLER

    def __str__(self) -> str:
        return f"{self.name}={self.endpoint.name}" if self.name else self.endpoint.name
