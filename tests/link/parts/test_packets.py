import pytest

from hamlink.link.reliable.packets import (
    LONG,
    MAX_PACKET_BYTES,
    MIN_PACKET_BYTES,
    SHORT,
    Ack,
    Kind,
    Packet,
    Report,
    Rhythm,
    parse_session,
)

from ...support import noise

ACK = Ack(latest=7, offset=900, window=4096, noise=80, corrupted=3, bitmap=0b1011)
BARE = Packet(Kind.ACK, ACK)


def reported(report):
    return parse_session(BARE._replace(report=report).pack()).report


@pytest.mark.parametrize("form", [LONG, SHORT], ids=["long", "short"])
@pytest.mark.parametrize("packet", [BARE, Packet(Kind.POLL, ACK, 9)], ids=["ack", "poll"])
@pytest.mark.parametrize("report", [None, Report(1234, 65535), Report(1, 0, Rhythm(1024, 58))])
def test_report_round_trips(report, packet, form):
    packet = packet._replace(form=form, report=report)
    assert parse_session(packet.pack()) == packet


def test_reports_counts_wrap_at_16_bits():
    assert reported(Report(65536 + 5, 3 * 65536 + 6)) == Report(5, 6)


@pytest.mark.parametrize("rate", [1, 30, 169.7, 11520, 2e6])
def test_rate_is_carried_to_a_thousandth(rate):
    assert reported(Report(1, 1, Rhythm(rate, 0))).rhythm == (pytest.approx(rate, rel=1e-3), 0)


@pytest.mark.parametrize("size", [MIN_PACKET_BYTES - 1, MAX_PACKET_BYTES + 1, 65535])
def test_senseless_packet_size_is_read_as_unknown(size):
    assert reported(Report(1, 1, Rhythm(1024, size))).rhythm == (1024, 0)


@pytest.mark.parametrize("size", range(12))
def test_trailer_of_any_length_leaves_the_acknowledgement_intact(size):
    for trailer in bytes(size), b"\xff" * size, noise(size):
        packet = parse_session(BARE.pack() + trailer)
        assert packet._replace(report=None) == BARE
        assert (packet.report is None) == (size < 4)
        if size >= 8:
            assert 1 <= packet.report.rhythm.bytes_per_second < 2**32


def test_data_is_never_read_as_a_report():
    packet = Packet(Kind.DATA, ACK, 9, 100, bytes(8))
    assert parse_session(packet._replace(report=Report(1, 2)).pack()) == packet


def test_truncated_header_is_rejected():
    packed = Packet(Kind.DATA, ACK, 9, 100).pack()
    assert {parse_session(packed[:size]) for size in range(len(packed))} == {None}
