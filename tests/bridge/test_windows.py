"""The tuning of channel windows, between two multiplexers that exchange once in each RTT."""

import pytest

from hamlink.bridge.multiplexer import Multiplexer
from hamlink.bridge.windows import BASE_WINDOW_BYTES, CREDIT_STEP_BYTES, Window, WindowTuner

from .test_multiplexer import FAR, NEAR, carry, connected, fixed_windows

LINK_WINDOW_BYTES = 160_000
USABLE_BYTES = LINK_WINDOW_BYTES * 31 // 32


class Zeros:
    waiting_bytes = 1 << 30
    take = bytes


class Downloads:
    """A sender, and a receiver whose windows are tuned. Its clock ticks once in each round."""

    def __init__(self):
        self.now, self.rtt_seconds = 0.0, 1.0
        self.tuner = WindowTuner(LINK_WINDOW_BYTES, lambda: self.now, lambda: self.rtt_seconds)
        self.sender = Multiplexer(NEAR, True, fixed_windows())
        self.receiver = Multiplexer(FAR, False, self.tuner)
        self.sources = {}
        self.exchange()

    def exchange(self):
        carry(self.receiver, self.sender)
        carry(self.sender, self.receiver, 4000)

    def start(self):
        ours, theirs = connected(self.sender, self.receiver)
        self.sender.draw_from(ours, Zeros())
        self.sources[theirs] = ours
        self.exchange()
        return theirs

    def read(self, *channels, rounds=8, most_bytes=1 << 30):
        for _ in range(rounds):
            for channel in channels:
                total_bytes = min(most_bytes, channel.window.unread_bytes)
                for start in range(0, total_bytes, 1024):
                    self.receiver.consumed(channel, min(1024, total_bytes - start))
            self.now += 1
            self.exchange()


def test_a_reader_that_keeps_up_gets_most_of_the_link_window():
    downloads = Downloads()
    downloads.read(channel := downloads.start())
    assert channel.window.size_bytes == USABLE_BYTES
    assert USABLE_BYTES - CREDIT_STEP_BYTES < channel.window.unread_bytes <= USABLE_BYTES


def test_a_slow_reader_keeps_the_base_window():
    downloads = Downloads()
    downloads.read(channel := downloads.start(), rounds=20, most_bytes=12_000)
    assert channel.window.size_bytes == BASE_WINDOW_BYTES


def test_a_reader_that_slows_down_gives_back_what_it_borrowed():
    downloads = Downloads()
    downloads.read(channel := downloads.start())
    downloads.read(channel, rounds=20, most_bytes=30_000)
    assert channel.window.unread_bytes <= channel.window.size_bytes == BASE_WINDOW_BYTES


def test_a_line_with_a_short_rtt_needs_no_more_than_the_base_window():
    downloads = Downloads()
    downloads.rtt_seconds = 0.01
    downloads.read(channel := downloads.start())
    assert channel.window.size_bytes == BASE_WINDOW_BYTES


def test_busy_channels_share_the_link_window():
    downloads = Downloads()
    downloads.read(first := downloads.start())
    downloads.read(first, second := downloads.start(), rounds=20)
    total_bytes = first.window.size_bytes + second.window.size_bytes
    assert total_bytes == pytest.approx(USABLE_BYTES, rel=0.1)


def test_stalled_channels_together_hold_only_one_budget_beyond_their_base_windows():
    downloads, channels = Downloads(), []
    for _ in range(5):
        channels.append(downloads.start())
        downloads.read(channels[-1])
    most_bytes = 5 * BASE_WINDOW_BYTES + LINK_WINDOW_BYTES
    held_bytes = sum(channel.window.unread_bytes for channel in channels)
    assert most_bytes - 5 * CREDIT_STEP_BYTES < held_bytes <= most_bytes


@pytest.mark.parametrize("ending", ["our reset", "their reset", "end", "end after the last read"])
def test_a_channel_that_has_ended_returns_its_share_of_the_budget(ending):
    downloads = Downloads()
    sender, receiver = downloads.sender, downloads.receiver
    for _ in range(3):
        downloads.read(channel := downloads.start())
        assert channel.window.size_bytes == USABLE_BYTES
        source = downloads.sources[channel]
        if ending == "our reset":
            receiver.reset(channel, "")
        elif ending == "their reset":
            sender.reset(source, "")
        elif ending == "end":
            source.source.waiting_bytes = 0
            sender.write_eof(source)
            downloads.exchange()
            assert channel.window.size_bytes == USABLE_BYTES  # because its bytes are still held
            downloads.read(channel, rounds=1)
        else:
            source.source.waiting_bytes = 0
            downloads.read(channel, rounds=1)
            sender.write_eof(source)
        downloads.exchange()
        downloads.exchange()


def size_at_a_steady_rate(rtt_at, pause_seconds=0):
    """Return the window after 20 s of 80 kB/s, a pause, and 20 s more."""
    now, window = 0.0, Window()
    tuner = WindowTuner(4_000_000, lambda: now, lambda: rtt_at(now))
    for step in range(400):
        now = step / 10 + pause_seconds * (step >= 200)
        assert 8000 + tuner.resize(window, 8000) > 0
    return window.size_bytes


def test_a_standing_queue_shrinks_the_window_to_about_the_bandwidth_delay_product():
    assert size_at_a_steady_rate(lambda now: 1.0) == pytest.approx(4 * 80_000, rel=0.05)
    assert 80_000 < size_at_a_steady_rate(lambda now: 1.0 if now < 10 else 1.5) < 100_000


def test_a_queue_that_empties_in_every_round_trip_does_not_shrink_the_window():
    assert size_at_a_steady_rate(lambda now: 1.0 if now % 1 < 0.5 else 1.5) > 300_000


def test_a_longer_delay_is_learned_after_a_pause():
    assert size_at_a_steady_rate(lambda now: 0.01 if now < 20 else 1.0, pause_seconds=60) > 300_000
