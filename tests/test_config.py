import dataclasses
import re

import pytest

from hamlink import ConfigError, FrameEncoder, LinkConfig


@pytest.mark.parametrize(
    ("name", "value", "allowed"),
    [
        ("data_bits", 0, "from 1 to 247"),
        ("data_bits", 248, "from 1 to 247"),
        ("data_bits", True, "whole number"),
        ("data_bits", 64.0, "whole number"),
        ("burst_bits", -1, "from 0 to 32768"),
        ("short_frames", "yes", "True or False or None"),
        ("max_payload", 16385, "from 1 to 16384"),
        ("window_bytes", "1k", "from 1 to 16777216"),
        ("parity", "none", "'even' or 'odd'"),
        ("on_loss", "ignore", "'error' or 'skip'"),
        ("reliable", "no", "True or False"),
        ("extended", 1, "True or False"),
        ("line_baud", 0, "at least 1"),
        ("peer_timeout", float("nan"), "at least 0.01"),
        ("connect_timeout", float("inf"), "at least 0.01"),
        ("turnaround", -1, "from 0 to 60"),
    ],
)
def test_a_bad_setting_is_named_with_its_range(name, value, allowed):
    with pytest.raises(ConfigError, match=f"^{name} must be .*{re.escape(allowed)}"):
        LinkConfig(**{name: value})


def test_a_config_is_frozen_and_keyword_only():
    with pytest.raises(dataclasses.FrozenInstanceError):
        LinkConfig().data_bits = 4
    with pytest.raises(TypeError):
        LinkConfig(64)


def test_something_else_is_not_taken_for_a_config():
    with pytest.raises(TypeError, match="LinkConfig, not dict"):
        FrameEncoder({"data_bits": 4})
