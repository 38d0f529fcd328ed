"""The two halves of the byte stream, `Incoming` and `Outgoing`."""

import pytest

from hamlink.framing.tally import Tally
from hamlink.link.packets import unwrap
from hamlink.link.reliable.incoming import Incoming
from hamlink.link.reliable.outgoing import Outgoing
from hamlink.link.reliable.packets import LONG, SHORT, Kind, Packet, parse_session
from hamlink.link.reliable.path.arrivals import Arrival
from hamlink.link.reliable.receiver import Receiver

from .values import timers

WRAP = 1 << 32


def on_the_wire(number, offset, data, kind=Kind.DATA, form=LONG):
    return parse_session(Packet(kind, None, number, offset, data, form=form).pack())


def take(incoming, packet):
    assert incoming.has_room(packet, 1000)
    incoming.on_number(packet.number, packet.form)
    return incoming.on_data(packet)


@pytest.mark.parametrize("form", [LONG, SHORT], ids=["long", "short"])
def test_incoming_reorders_across_the_wrap_of_32_bit_offsets(form):
    incoming, block = Incoming(takes_turns=False), bytes(1 << 24)
    for offset in range(0, WRAP, len(block)):
        incoming.on_data(Packet(Kind.DATA, offset=offset, data=block[: WRAP - 3 - offset]))
    assert incoming.offset == WRAP - 3
    assert take(incoming, on_the_wire(1, WRAP + 2, b"fg", Kind.END, form)) == b""
    assert take(incoming, on_the_wire(2, WRAP - 3, b"abcde", form=form)) == b"abcdefg"
    assert take(incoming, on_the_wire(3, WRAP - 3, b"abcde", form=form)) == b""
    assert (incoming.ended, incoming.offset) == (True, WRAP + 5)


def test_outgoing_resends_across_the_wrap_of_32_bit_offsets():
    outgoing, block = Outgoing(), bytes(1 << 16)
    outgoing.on_window(2 * WRAP, 3, 0)
    for offset in range(0, WRAP, len(block)):
        outgoing.write(block[: WRAP - 3 - offset])
        outgoing.take(len(block))
        outgoing.on_acked(outgoing.sent)
    outgoing.write(b"abcdefg")
    outgoing.take(7)
    outgoing.on_lost(WRAP - 3, WRAP + 4)
    outgoing.on_acked(unwrap(1, outgoing.acked, LONG.offset_bits))
    piece = outgoing.take(7)
    assert piece == (WRAP + 1, b"efg", False, True)
    assert on_the_wire(1, piece.start, piece.data).offset == 1


def test_packet_numbers_wrap_and_old_ones_are_refused():
    incoming = Incoming(takes_turns=False)
    missing = [incoming.on_number(number % 256, SHORT) for number in (100, 200, 255, 258, 257)]
    assert (missing, incoming.latest) == ([99, 99, 54, 2, None], 258)


def test_bitmap_names_the_packets_beyond_a_hole():
    incoming = Incoming(takes_turns=False)
    for number in 2, 3, 5:
        take(incoming, on_the_wire(number, number - 1, b"x"))
    assert (incoming.offset, incoming.latest, incoming.bitmap(0)) == (0, 5, 0b110)


@pytest.mark.parametrize(("size", "latest", "offset"), [(16, 1, 16), (17, 0, 0)])
def test_packet_beyond_the_receive_window_is_not_acknowledged(size, latest, offset):
    ours = timers(window_bytes=16)
    receiver, frame = Receiver(ours, Tally(), True, 0), Arrival(0, 50, 0, True, 0, 0, 0)
    assert len(receiver.on_packet(on_the_wire(1, 0, bytes(size)), frame, 16, ours, 0)) == offset
    assert receiver.ack_packet(Kind.ACK, 16, 0).ack[:2] == (latest, offset)


def test_there_is_no_room_beyond_the_end_of_the_stream():
    incoming = Incoming(takes_turns=False)
    take(incoming, on_the_wire(1, 0, b"abc", Kind.END))
    assert not incoming.has_room(on_the_wire(2, 3, b"d"), 1000)
