"""How two ends find each other. Neither is the caller: either may start first, or start again.

Each end repeats its random id, with the last id it heard. An end that hears its own id come back
knows that the hello is fresh, and that the line works both ways.
"""

from math import inf
from random import Random

from ...config import LinkConfig
from ..pacing import guess_rtt
from ..packets import Hello

_LAST_RETRY_SECONDS = 10.0
_RETRIES_PER_TIMEOUT = 12


class Handshake:
    def __init__(self, config: LinkConfig, rng: Random, now: float) -> None:
        self.id = rng.randrange(1, 1 << 32)
        self.peer: Hello | None = None
        """The latest hello from another end. It is fixed once `established`."""
        self.established = False
        self.restarted = False
        """Another end has proved that it is on the line in our peer's place."""
        self.send_at = now
        self._config = config
        self._rng = rng
        self._stranger = 0
        self._retry = guess_rtt(config.line_baud)
        self._longest_retry = min(
            _LAST_RETRY_SECONDS, (config.connect_timeout or inf) / _RETRIES_PER_TIMEOUT
        )

    def on_hello(self, hello: Hello, now: float) -> None:
        knows_us = hello.heard == self.id
        if self.established and self.peer and hello.sender != self.peer.sender:
            # It may be an old frame out of some buffer, so ask before ending the session.
            self.restarted = knows_us and not hello.established
            self._stranger, self.send_at = hello.sender, now
            return
        if not self.established:
            self.peer = hello
            self.established = knows_us and not hello.busy
        if not (self.established and hello.established):
            self.send_at = now
        elif not self._stranger:
            self.send_at = inf

    def on_session_packet(self) -> None:
        """Only an end that has heard us can make one, so it stands in for a lost hello."""
        if not self.established:
            self.established, self.send_at = True, inf

    def next_hello(self, now: float) -> Hello:
        stranger, self._stranger = self._stranger, 0
        if self.established:
            self.send_at = inf
        else:
            # The jitter parts two half-duplex ends that began together.
            pause = min(self._retry, self._longest_retry)
            self.send_at = now + pause * self._rng.uniform(0.5, 1.5)
            self._retry = pause * 1.5
        return Hello(
            sender=self.id,
            heard=stranger or (self.peer.sender if self.peer else 0),
            max_payload=self._config.max_payload,
            window=self._config.window_bytes,
            half_duplex=self._config.half_duplex,
            established=self.established and not stranger,
            busy=bool(stranger),
        )
