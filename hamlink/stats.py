"""The counters of an encoder, a decoder or a link."""

from dataclasses import asdict, dataclass


@dataclass(kw_only=True, slots=True)
class Stats:
    """A snapshot: it is yours to keep, and later traffic does not change it."""

    frames_sent: int = 0
    frames_received: int = 0
    bytes_sent: int = 0
    """Your own bytes, each counted once however often it was sent."""
    bytes_received: int = 0
    wire_bytes_sent: int = 0
    wire_bytes_received: int = 0

    bits_corrected: int = 0
    """Flipped bits in the bodies of good frames, parity rows included."""
    marker_errors: int = 0
    """Flipped bits in the markers of good frames."""
    frames_corrected: int = 0
    """Good frames with at least one bit corrected."""
    bursts_repaired: int = 0
    """Good frames that needed the search for a long burst."""
    slips_repaired: int = 0
    """Good frames that had lost or gained bytes."""
    frames_failed: int = 0
    """Frames that were seen but could not be decoded."""
    frames_lost: int = 0
    """Frames missing from the peer's numbering, whether they failed or were never seen."""
    frames_rebuilt: int = 0
    """FEC only: missing frames that parity frames gave back. They do not count as lost."""
    frames_echoed: int = 0
    """This end's own frames, heard back and ignored."""
    bytes_skipped: int = 0
    """Wire bytes known to belong to no good frame."""
    bit_error_rate: float = 0.0
    """Estimated from frames that needed no repair, and from the markers of those that failed."""
    frame_loss_rate: float = 0.0
    """FEC only: the share of the peer's frames that went missing, whether rebuilt or lost."""

    frames_resent: int = 0
    round_trip_seconds: float | None = None
    seconds_since_frame: float | None = None
    """The time since the peer's last good frame."""
    code: str | None = None
    """The code that a full frame is sent with now: (n,k), or the depths of its layers."""
    frame_payload: int | None = None
    """The most bytes of your data that go into a frame now."""
    burst_bits: int | None = None
    """The interleaving depth of such a frame: the longest burst it always survives."""

    line_bytes_per_second: float | None = None
    """The estimated rate of the line from this end, in wire bytes. It needs traffic to be right."""
    pace_bytes_per_second: float | None = None
    """How fast this end writes to the line while it has data; None if it does not hold back."""
    congestion_window_bytes: int | None = None
    """How many wire bytes may be unacknowledged. On a half-duplex line, that is one turn."""
    loss_cause: str | None = None
    """Why frames were lost of late: "noise", "packet loss", "fade", "overflow", or None."""
    waiting_for: str | None = None
    """What holds up this end's next frame, in a few words for people to read."""

    def as_dict(self) -> dict[str, int | float | str | None]:
        return asdict(self)
