"""The frames that a one-way link sends its packets in."""

from ...config import LinkConfig
from ...framing.choice import RARE_LOSS, FixedChoice, plain_for
from ...framing.plain import PlainShape
from ...framing.shape import Shape
from ..base import CONTROL_DATA_BITS
from ..packets import FEC_HEADER_BYTES, FORMAT_NOTICE, MAX_PARITY_HEADER_BYTES
from .symbols import SYMBOL_HEADER_BYTES

_NOISE_SHARE = 0.02  # of `expected_loss`, that noise may add to it
_NOTICE_RISK = 1e-3


class Shapes:
    def __init__(self, config: LinkConfig) -> None:
        loss = config.expected_loss
        self._config = config
        self._choice = FixedChoice(config, max(RARE_LOSS, _NOISE_SHARE * (loss or 0)))
        header_bytes = MAX_PARITY_HEADER_BYTES + SYMBOL_HEADER_BYTES if loss else FEC_HEADER_BYTES
        self.max_payload = min(config.max_payload, self._choice.max_payload - header_bytes)
        self.notice_due = False
        """`FORMAT_NOTICE` should be sent next."""
        self._notice_missed = 1.0  # the chance that none of those sent so far has arrived

    @property
    def full(self) -> Shape:
        return self._choice.shape(self.max_payload + FEC_HEADER_BYTES)

    @property
    def control(self) -> Shape:
        """For an end or an abort."""
        return self._choice.shape(FEC_HEADER_BYTES, CONTROL_DATA_BITS)

    def take(self, packet_bytes: int) -> Shape:
        """For a data or parity packet that is about to be sent."""
        shape = self._choice.shape(packet_bytes)
        self.notice_due = type(shape) is not PlainShape and self._notice_missed > _NOTICE_RISK
        return shape

    def take_notice(self) -> Shape:
        shape = plain_for(len(FORMAT_NOTICE), CONTROL_DATA_BITS, self._config)
        self.notice_due = False
        self._notice_missed *= 1 - shape.survival(self._config.expected_ber or 0)
        return shape
