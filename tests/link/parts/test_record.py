from math import inf

import pytest

from hamlink.link.reliable.channel.record import LossRecord, PacketSize
from hamlink.link.reliable.packets import Report
from hamlink.link.reliable.recovery import Outcome

from .values import poll, sent

ARRIVED, CORRUPTED, ERASED = Outcome.ARRIVED, Outcome.CORRUPTED, Outcome.ERASED


def settle(record, first, outcomes, missing=None, now=0.0):
    """`missing` is how many wire bytes the peer's report lacks in all."""
    settled = [(sent(first + index), outcome) for index, outcome in enumerate(outcomes)]
    total = settled[-1][0].total_bytes
    report = None if missing is None else Report(1, (total - missing) % 65536)
    return record.on_ack(settled, report, now)


def test_corrupted_frames_are_no_erasure():
    assert settle(LossRecord(), 1, [CORRUPTED, ARRIVED]) is None


@pytest.mark.parametrize("first", [1, 65536 // sent().shape.wire_bytes], ids=["early", "wrapping"])
def test_missing_bytes_come_from_the_reports_byte_count(first):
    record = LossRecord()
    settle(record, first, [ARRIVED], missing=61)
    assert record.gap_bytes == 0  # that was a hello
    loss = settle(record, first + 1, [ERASED, ARRIVED], missing=61 + 40)
    assert (loss.frames, loss.missing_bytes, record.gap_bytes) == (1, 40, 40)


def test_without_reports_the_missing_bytes_are_unknown():
    assert settle(LossRecord(), 1, [ERASED, ARRIVED]).missing_bytes is None


def test_run_of_losses_spans_acknowledgements_and_ends_with_an_arrival():
    record = LossRecord()
    for index in range(3):
        loss = record.on_ack([(sent(), ERASED), (poll(), ERASED), (poll(), ARRIVED)], None, index)
    assert (loss.longest_run, loss.starved_rounds, loss.polls) == (3, 3, 1)
    assert (record.frames_in_a_row, record.losing_since) == (3, 0)
    assert not loss.long_frames_arrive
    settle(record, 10, [ARRIVED])
    assert (record.frames_in_a_row, record.losing_since) == (0, inf)


def test_run_of_losses_is_a_surprise_only_on_a_clean_line():
    clean, lossy, run = LossRecord(), LossRecord(), [ERASED] * 4 + [ARRIVED]
    settle(clean, 1, [ARRIVED] * 200)
    settle(lossy, 1, [ERASED, ARRIVED] * 100)
    assert settle(clean, 201, run).is_surprising
    assert not settle(lossy, 201, run).is_surprising


@pytest.mark.parametrize(
    ("gaps", "known", "size"),
    [
        ([58], 0, 0),
        ([116, 58, 174, 58], 0, 58),
        ([60, 120, 60, 37, 60, 180, 60, 60], 0, 60),
        ([120, 120, 240], 60, 60),
        ([31, 47, 101, 59, 83], 0, 0),
        ([1, 2, 1, 1, 2], 0, 0),
    ],
    ids=["too few", "multiples", "an odd one", "known size stands", "no pattern", "slips"],
)
def test_packet_size_is_the_common_divisor_of_the_gaps(gaps, known, size):
    estimator = PacketSize()
    assert [estimator.on_gap(gap, known) for gap in gaps][-1] == size
