"""Every duration on a reliable link.

Each is a multiple of the *exchange*: the time to send a control frame, get one back, and be free
to send again. Until the line has been timed, that comes from its stated rate and turnaround, and
from how long the peer's hello took to arrive.

The user's timeouts only say when to give up, and so when an idle link must check on its peer.
They stretch until there is room for `_TRIES` tries.
"""

from math import inf
from random import Random

from ...config import LinkConfig
from ..pacing import Pacer
from .estimates import SLACK_SECONDS, DeliveryRate, RoundTrip
from .packets import AckDelay

_SLOWEST_RATE = 30.0  # bytes a second, or 300 baud: what a line of unstated rate is allowed to be
_LONGEST_RTT = 10.0  # likewise for a round trip that has not been timed
_GUESSED_RTT = 0.5

STREAM_SECONDS = 0.05
"""The acknowledgement of a packet in a stream waits this long. Both ends count on it."""
_REPLY_EXCHANGES, _LONGEST_REPLY_SECONDS = 1 / 8, 0.2  # well within the margin of `ack_timeout`
_LEAST_STUCK_SECONDS, _STUCK_EXCHANGES = 3.0, 4

_TRIES = 12
_TIMED_BACKOFF, _UNTIMED_BACKOFF = 1.25, 1.5
_LONGEST_BACKOFF = 2.5  # the end of an outage shows within this

# Half duplex. One exchange is for the answer, one for the peer to notice that our turn's end was
# lost, and the rest parts two ends that spoke together: by chance, until they know who yields.
_TURN_RETRY_EXCHANGES = 2, 4
_RETRY_RANGES = {None: _TURN_RETRY_EXCHANGES, False: (2, 2.5), True: (3.5, 4)}
_MID_FRAME_EXCHANGES = 4  # a packet radio hands over a long frame in lumps
_TURN_EXCHANGES = 8  # a turn this long spends a ninth of the time turning round
_LONG_TURN_SECONDS = 20.0  # but the other direction must not wait for minutes
_LEAST_TURN_EXCHANGES = 2
_LONGEST_SLOWED_TURN = 180.0  # a dead peer must still show within minutes

_LEAST_RESTART_SECONDS = 1.5  # a living peer's event loop may stall for a moment
_NOMINAL_TIMEOUT = 30.0  # for what a link that never gives up does at a share of its timeout
_RATE_MARGIN = 1.25


class Timing:
    def __init__(self, config: LinkConfig, pacer: Pacer, control_bytes: int, rng: Random) -> None:
        """`control_bytes` is our hello's wire length."""
        self.rtt = RoundTrip(on_new_base=self._derive)
        self.rate = DeliveryRate()
        self.half_duplex = config.half_duplex
        self.yields: bool | None = None
        """Half duplex: whether this end lets the peer go first. None before the session."""
        self.control_bytes = control_bytes
        self._config = config
        self._pacer = pacer
        self.stated_rate = pacer.stated_rate
        self._slowest_rate = min(pacer.stated_rate, _SLOWEST_RATE)
        self._rng = rng
        self._hello_seconds = self._peer_hello_seconds = control_bytes / pacer.stated_rate
        self._busy_answer_seconds = self._last_ack_seconds = 0.0
        self.ack_spacing = 0.0
        """Acknowledgements this far apart leave the way back some room."""
        self._derive()

    def _derive(self) -> None:
        """These are read for every packet, and seldom change."""
        config, base = self._config, self.rtt.base
        self.turnaround = config.turnaround if self.half_duplex else 0.0
        if base is not None:
            answered = self.control_bytes / self.stated_rate + base
        else:
            answered = self._hello_seconds + self.turnaround + self._peer_hello_seconds
        self.exchange = answered + self.turnaround + SLACK_SECONDS
        self.reply_seconds = min(_REPLY_EXCHANGES * self.exchange, _LONGEST_REPLY_SECONDS)
        self.stuck_window_seconds = max(_LEAST_STUCK_SECONDS, _STUCK_EXCHANGES * self.exchange)

        exchanges_per_try = sum(_TURN_RETRY_EXCHANGES) / 2 if self.half_duplex else 1
        self.least_timeout = _TRIES * exchanges_per_try * (answered + self.turnaround)
        self.peer_timeout = max(config.peer_timeout or inf, self.least_timeout)
        if base is None:  # all that we know of the delay is from the handshake
            first_rtt = min(self.rtt.first_bound, _LONGEST_RTT)
            self.peer_timeout = max(self.peer_timeout, _TRIES * first_rtt)
        self.keepalive_interval = (
            max(config.peer_timeout or _NOMINAL_TIMEOUT, self.least_timeout) / 4
        )

    # What the handshake shows

    def on_hello(self, half_duplex: bool, heard_bytes: int, heard_seconds: float) -> None:
        """The peer's control frames may be far longer than ours, and our rate unstated."""
        self.half_duplex = self._config.half_duplex or half_duplex
        self._peer_hello_seconds = max(heard_seconds, self.control_bytes / self.stated_rate)
        self.ack_spacing = self._last_ack_seconds = heard_seconds
        if self.stated_rate == inf and heard_bytes:
            self._hello_seconds = self.control_bytes * heard_seconds / heard_bytes
        self._derive()

    def on_answer(self, seconds: float) -> None:
        """One of our hellos has been answered in no more than this."""
        self.rtt.first_bound = min(self.rtt.first_bound, max(seconds, SLACK_SECONDS))
        self._derive()

    def on_busy_answer(self, seconds: float) -> None:
        """The far end needs `restart_wait` to give up its old peer, and we must outlast that."""
        self._busy_answer_seconds = self._busy_answer_seconds or min(seconds, _LONGEST_RTT)

    # The line

    def on_lone_ack(self, seconds: float) -> None:
        """Its frame took this long to arrive. It takes two to tell that from a stall of ours."""
        least = min(seconds, self._last_ack_seconds, self.rtt.base or inf)
        self.ack_spacing, self._last_ack_seconds = _RATE_MARGIN * least, seconds

    @property
    def safe_rate(self) -> float:
        """Bytes a second that the line certainly carries: an exchange has two control frames."""
        return max(_SLOWEST_RATE, self.control_bytes / 2 / self.exchange)

    def longest_airtime(self, wire_bytes: int) -> float:
        return wire_bytes / self._slowest_rate

    def airtime(self, wire_bytes: int) -> float:
        """At the measured rate, which errs on the long side. 0 if there is none yet."""
        if not self.rate.best:
            return 0.0
        return wire_bytes / max(self.rate.best / _RATE_MARGIN, self._slowest_rate)

    @property
    def throttled(self) -> bool:
        return self._pacer.throttled

    @property
    def pause(self) -> float:
        """A gap between two frames that is this long was a wait for an acknowledgement."""
        no_queue = self.half_duplex or self.throttled
        return 0.75 * (self.exchange if no_queue else self.rtt.smoothed or 0)

    @property
    def rate_life(self) -> float:
        """For how long the best delivery rate stands: several round trips, or a few turns."""
        if self.half_duplex:
            return 3 * (self.turn_seconds + self.exchange)
        return 8 * ((self.rtt.smoothed or 0) + SLACK_SECONDS)

    # Asking again

    def ack_timeout(self, flight_bytes: int, held_seconds: float) -> float:
        """The wait before a first poll, from when the last packet left or was acknowledged."""
        if (rtt := self.rtt.smoothed) is None:
            return self.exchange + 2 * _GUESSED_RTT
        if self._pacer.rate < inf:
            expected = _RATE_MARGIN * rtt + SLACK_SECONDS / 2
        else:  # A poll is cheap, so it goes early while the rate is a guess from small packets.
            round_trips = min(3, flight_bytes / self.control_bytes)  # each carries that much
            expected = rtt + min(self.airtime(flight_bytes), round_trips * rtt)
        return max(expected, rtt + held_seconds) + SLACK_SECONDS / 2

    @property
    def slow_device_wait(self) -> float:
        """Its answer may take one more of its loops, and an early poll would overrun its UART."""
        return min(2 * (self.rtt.smoothed or 0), self.keepalive_interval)

    def held_seconds(self, delay: AckDelay) -> float:
        """For how long the peer may sit on the acknowledgement of such a packet."""
        if delay is AckDelay.NONE:
            return 0.0
        return self.reply_seconds if delay is AckDelay.REPLY else STREAM_SECONDS

    def retry_delay(self, tries: int) -> float:
        """The wait after a hello, poll, close or turn, when `tries` before it went unanswered."""
        exchange, tries = self.exchange, min(tries, 60)
        if self.rtt.base is not None:
            # In full duplex the timeout has room for just `_TRIES` exchanges, and none for backoff.
            longest = _LONGEST_BACKOFF if self.half_duplex else max(0, _LONGEST_BACKOFF - exchange)
            backoff = min(exchange * (_TIMED_BACKOFF**tries - 1), longest)
        else:
            # Retries must not pile up in front of a line that is slower than we know.
            slowest = self.longest_airtime(self.control_bytes) if not self._hello_seconds else 0
            slowest *= _TURN_RETRY_EXCHANGES[0] if self.half_duplex else 1
            backoff = min(_GUESSED_RTT * _UNTIMED_BACKOFF**tries, max(_LONGEST_BACKOFF, slowest))
            backoff *= self._rng.uniform(0.5, 1.5)  # the peer may yet ask for half duplex
        if self.half_duplex:
            timed = self.rtt.base is not None
            exchanges = self._rng.uniform(*_RETRY_RANGES[self.yields if timed else None])
            least = exchange
            if not timed and self.rtt.first_bound < inf:  # it has the peer's turnaround in it
                least = max(exchange, min(self.rtt.first_bound, _LONGEST_RTT))
            return max(exchange * exchanges, least + backoff)
        return exchange + backoff

    def layered_surplus(self, wire_bytes: int) -> float:
        """How much longer the answer to a layered hello takes, since it is layered too."""
        return 2 * max(0, wire_bytes - self.control_bytes) / self.stated_rate

    # Half duplex

    @property
    def turn_seconds(self) -> float:
        exchange = self.exchange
        longest = max(_LONG_TURN_SECONDS, _LEAST_TURN_EXCHANGES * exchange)
        return min(_TURN_EXCHANGES * exchange, longest)

    @property
    def longest_peer_turn(self) -> float:
        """For so long a peer that has not heard of our restart may speak, deaf to our hellos."""
        return 2 * _LONG_TURN_SECONDS if self.half_duplex else 0.0

    def turn_bytes(self, frame_bytes: int) -> float:
        """The stated rate may be the port's and not the radio's, so it earns just two frames."""
        seconds = self.turn_seconds
        stated = 0 if self.stated_rate == inf else self.stated_rate * seconds
        return max(self.rate.best * seconds, min(stated, 2 * frame_bytes))

    def turn_airtime(self, wire_bytes: int) -> float:
        """Beyond that of one control frame, which the exchange has in it."""
        return min(self.airtime(max(0, wire_bytes - self.control_bytes)), 2 * self.turn_seconds)

    def turn_silence(self, mid_frame: bool) -> float:
        """The silence that ends a turn whose last packet was lost."""
        return self.exchange * (_MID_FRAME_EXCHANGES if mid_frame else 1)

    # Giving up

    @property
    def connect_timeout(self) -> float:
        outlast = _TRIES * sum(_TURN_RETRY_EXCHANGES) / 2 * self._busy_answer_seconds
        return max(self._config.connect_timeout or inf, self.least_timeout, outlast)

    @property
    def restart_wait(self) -> float:
        """For how long the peer must be silent before a stranger counts as its successor."""
        return max(_LEAST_RESTART_SECONDS, self.least_timeout / 2)

    def empty_close_timeout(self, heard: bool) -> float:
        """How long a close with nothing written waits for a handshake, even with no timeout."""
        wait = _NOMINAL_TIMEOUT if heard else _LONGEST_RTT / 2
        return min(self.connect_timeout, max(wait, self.least_timeout))

    def enforced_silence(self, flight_bytes: int) -> float:
        """For how long after we hand over these bytes the peer may be unable to answer them."""
        seconds = self.airtime(flight_bytes)
        if self.stated_rate < inf:  # the pacer has allowed for it, unless it is the port's alone
            return seconds if self.half_duplex else 0.0
        if not self.half_duplex:
            return seconds
        slowed = min(_TRIES * seconds, self.longest_airtime(flight_bytes), _LONGEST_SLOWED_TURN)
        return max(seconds, slowed)  # we would not hear that it had slowed
