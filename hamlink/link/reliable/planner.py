"""How long a reliable link's data packets are, and which frame each one gets."""

from ...framing.shape import Shape
from .adaptation import Adaptation
from .packets import CONTROL_BYTES, Form
from .plans import Formats, best_packet_bytes, best_shape
from .recovery import Fate, Sent

_MESSAGE_LOSS_WEIGHT = 4  # a short packet has the line to itself, and a reader is waiting for it


class Planner:
    def __init__(self, formats: Formats, max_payload: int, heard: float) -> None:
        """`heard` is the bit error rate that the handshake has shown the other way, or 0."""
        config = formats.config
        self.max_payload = max_payload
        self._formats = formats
        self._packet_bytes = self._longest = max_payload + formats.header_bytes
        scatter = heard * config.adaptive if config.expected_ber is None else config.expected_ber
        self._adaptation = Adaptation(scatter)
        self._has_plan = False  # until then, `data_bits` decides
        if scatter or config.expected_ber is not None:
            self._plan()

    def payload_bytes(self, form: Form) -> int:
        if self._packet_bytes == self._longest:
            return self.max_payload
        return self._packet_bytes - form.header_bytes

    def shape(self, packet_bytes: int) -> Shape:
        config = self._formats.config
        if not (self._has_plan or (config.adaptive and packet_bytes <= CONTROL_BYTES)):
            return self._formats.rows(packet_bytes, config.data_bits)
        weight = _MESSAGE_LOSS_WEIGHT if 2 * packet_bytes < self._packet_bytes else 1
        return best_shape(self._adaptation.damage, packet_bytes, weight, self._formats).shape

    def on_report(
        self, noise: int, outcomes: list[tuple[Sent, Fate]], in_flight: int, now: float
    ) -> bool:
        """Take an acknowledgement and the data frames that it settled. True if we planned anew."""
        adaptive = self._formats.config.adaptive
        if news := adaptive and self._adaptation.on_report(noise, outcomes, in_flight, now):
            self._plan()
        return news

    def _plan(self) -> None:
        damage, self._has_plan = self._adaptation.damage, True
        self._packet_bytes = best_packet_bytes(damage, self.max_payload, self._formats)
