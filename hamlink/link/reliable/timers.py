"""The durations that follow from the settings and the minimum round-trip time (RTT).

Most are multiples of the *control RTT*: the time to send a short frame, get one back, and be free
to send again. Until the line has been timed, that comes from its stated rate and turnaround, and
from how long the peer's hello took to arrive.

The user's timeouts only say when to give up, and so when an idle link must check on its peer.
They stretch until there is room for a dozen tries.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import inf
from random import Random

from ...config import BITS_PER_LINE_BYTE, LinkConfig

GRANULARITY_SECONDS = 0.02
"""Event loops and USB adapters work in batches. RFC 9002 calls this kGranularity."""

# What a line is allowed to be before it has been measured: 300 baud, with an RTT of 10 s.
SLOWEST_RATE, _LONGEST_RTT = 30.0, 10.0
_INITIAL_RTT = 0.5  # the guess until then, as in RFC 9002, section 6.2.2

# Tuned by tools/soak.py and tools/lines.py. Silence here means a fade and not congestion, so the
# backoff is far gentler than the doubling in RFC 9002.
_TRIES = 12
_TIMED_BACKOFF, _UNTIMED_BACKOFF = 1.2, 1.5
_LONGEST_BACKOFF_SECONDS = 2.5  # the end of an outage shows within this
_LEAST_RESTART_SECONDS = 1.5  # a living peer's event loop may stall for a moment
_NOMINAL_TIMEOUT_SECONDS = 30.0  # stands in for a timeout of None where a share of it is needed

# Derived: two short frames in 200 RTTs keep a radio on the air for well under 1% of the time.
_IDLE_RTTS, _LEAST_IDLE_SECONDS = 200, 60.0

# Derived: a half-duplex retry waits one control RTT for the answer and one in case the end of its
# turn was lost. The rest parts two ends that spoke together: by chance, until one is to yield.
_TURN_RETRY_RTTS = {None: (2, 4), False: (2, 2.5), True: (3.5, 4)}
_MEAN_TURN_RETRY_RTTS = 3


@dataclass(frozen=True)
class Timers:
    """What is known of the line's timing, and what follows. It is replaced when that changes."""

    config: LinkConfig
    control_bytes: int
    """The wire length of our hello."""
    half_duplex: bool
    hello_seconds: float = 0.0
    """How long the peer's hello took to arrive, and how long ours would take at that rate."""
    own_hello_seconds: float = 0.0
    handshake_rtt: float = inf
    """One of our hellos was answered in no more than this."""
    busy_rtt: float = 0.0
    """An end that is in another session answered in this time."""
    min_rtt: float | None = None
    yields: bool | None = None
    """Half duplex: whether this end lets the peer go first. None before the session."""

    def with_answer(self, seconds: float, is_busy: bool) -> "Timers":
        """One of our hellos was answered in no more than this, perhaps by a busy end."""
        if is_busy:
            return replace(self, busy_rtt=self.busy_rtt or seconds)
        return replace(
            self, handshake_rtt=min(self.handshake_rtt, max(seconds, GRANULARITY_SECONDS))
        )

    @cached_property
    def stated_rate(self) -> float:
        return (self.config.line_baud or inf) / BITS_PER_LINE_BYTE

    @cached_property
    def turnaround(self) -> float:
        return self.config.turnaround if self.half_duplex else 0.0

    @cached_property
    def control_rtt(self) -> float:
        stated_seconds = self.control_bytes / self.stated_rate
        if self.min_rtt is not None:
            answered = stated_seconds + self.min_rtt
        else:
            answered = stated_seconds or self.own_hello_seconds
            answered += self.turnaround + max(stated_seconds, self.hello_seconds)
        return answered + self.turnaround + GRANULARITY_SECONDS

    @cached_property
    def safe_rate(self) -> float:
        """Bytes a second that the line certainly carries, since two short frames fit an RTT."""
        return min(self.stated_rate, max(SLOWEST_RATE, self.control_bytes / 2 / self.control_rtt))

    # Asking again

    @cached_property
    def initial_probe_timeout(self) -> float:
        """The wait for the first acknowledgement of a session."""
        guess = self.control_rtt + 2 * _INITIAL_RTT
        return min(guess, 1.25 * self.handshake_rtt + GRANULARITY_SECONDS)

    def retry_seconds(self, tries: int, rng: Random) -> float:
        """Return the wait after a hello, poll, close or turn, when `tries` have had no answer."""
        rtt, tries, is_timed = self.control_rtt, min(tries, 60), self.min_rtt is not None
        if is_timed:
            # In full duplex the timeout has room for just a dozen RTTs, and none for backoff.
            longest = max(0, _LONGEST_BACKOFF_SECONDS - rtt * (not self.half_duplex))
            backoff = min(rtt * (_TIMED_BACKOFF**tries - 1), longest)
        else:
            backoff = min(_INITIAL_RTT * _UNTIMED_BACKOFF**tries, self._longest_untimed_backoff)
            backoff *= rng.uniform(0.5, 1.5)  # the peer may yet ask for half duplex
        if not self.half_duplex:
            return rtt + backoff
        rtts = rng.uniform(*_TURN_RETRY_RTTS[self.yields if is_timed else None])
        if not is_timed and self.handshake_rtt < inf:  # it has the peer's turnaround in it
            backoff += max(0, min(self.handshake_rtt, _LONGEST_RTT) - rtt)
        return max(rtts * rtt, rtt + backoff)

    @property
    def _longest_untimed_backoff(self) -> float:
        """Retries must not pile up in front of a line that is slower than we know."""
        if self.stated_rate < inf or self.own_hello_seconds:
            return _LONGEST_BACKOFF_SECONDS
        seconds = self.control_bytes / SLOWEST_RATE * (1 + self.half_duplex)
        return max(_LONGEST_BACKOFF_SECONDS, seconds)

    @cached_property
    def check_interval(self) -> float:
        """A quarter of the timeout: an end that expects an answer asks at least this often."""
        timeout = self.config.peer_timeout or _NOMINAL_TIMEOUT_SECONDS
        return max(timeout, self.least_timeout) / 4

    @cached_property
    def keepalive_interval(self) -> float:
        """An idle link polls after this silence. One that never gives up has little need to."""
        if self.config.peer_timeout:
            return self.check_interval
        return max(_LEAST_IDLE_SECONDS, _IDLE_RTTS * self.control_rtt)

    # Giving up

    @cached_property
    def least_timeout(self) -> float:
        """The time that a dozen tries take."""
        rtts = _MEAN_TURN_RETRY_RTTS if self.half_duplex else 1
        return _TRIES * rtts * (self.control_rtt - GRANULARITY_SECONDS)

    @cached_property
    def peer_timeout(self) -> float:
        timeout = max(self.config.peer_timeout or inf, self.least_timeout)
        if self.min_rtt is None:  # all that we know of the delay is from the handshake
            return max(timeout, _TRIES * min(self.handshake_rtt, _LONGEST_RTT))
        return timeout

    @cached_property
    def connect_timeout(self) -> float:
        """It outlasts the `restart_wait` of an end that is still in our predecessor's session."""
        outlast = _TRIES * _MEAN_TURN_RETRY_RTTS * min(self.busy_rtt, _LONGEST_RTT)
        return max(self.config.connect_timeout or inf, self.least_timeout, outlast)

    @property
    def restart_wait(self) -> float:
        """How long the peer must be silent before an unknown station counts as its successor."""
        return max(_LEAST_RESTART_SECONDS, self.least_timeout / 2)

    def empty_close_timeout(self, heard: bool) -> float:
        """Return how long a close with nothing written waits for a handshake."""
        wait = _NOMINAL_TIMEOUT_SECONDS if heard else _LONGEST_RTT / 2
        return min(self.connect_timeout, max(wait, self.least_timeout))
