"""Draws a line and the settings of its two ends, from the whole legal range of each.

A *workable* world keeps to what the docs promise, so a link in it must finish. The rest may be as
bad as they like.
"""

from dataclasses import dataclass, replace
from math import exp, log

from hamlink import FrameEncoder, LinkConfig
from hamlink.testing import (
    BitFlips,
    Bursts,
    Channel,
    DropBytes,
    GilbertElliott,
    InsertBytes,
    LoseChunks,
    Outage,
    UartNoise,
)

RECOVERY = 60  # a line that is not workable is clean from this second on


@dataclass
class World:
    workable: bool
    configs: list[LinkConfig]
    channels: list[Channel]
    changes: list[tuple[float, list[Channel]]]
    half_duplex: bool
    echo: bool
    longest_write: int
    patience: float
    """Seconds after which a link that has not ended counts as hung."""
    needs_layers: bool


def spread(rng, low, high):
    """Either limit now and then; otherwise any order of magnitude is as likely as another."""
    if rng.random() < 0.15:
        return rng.choice([low, high])
    return type(high)(exp(rng.uniform(log(low or 0.001), log(high))))


def frame_bytes(config, size):
    config = replace(config, max_payload=16384, expected_ber=None, short_frames=False)
    return len(FrameEncoder(config).encode(bytes(min(size, 16384))))


def control_bytes(config):
    return frame_bytes(replace(config, data_bits=8), 19)


def random_settings(rng):
    ranges = {"data_bits": 247, "max_payload": 16384, "window_bytes": 2**24}
    settings = {name: spread(rng, 1, top) for name, top in ranges.items() if rng.random() < 0.4}
    if rng.random() < 0.3:  # the deepest frames take long to simulate, so they are rare
        settings["burst_bits"] = spread(rng, 1, rng.choice([256] * 19 + [32768]))
    elif rng.random() < 0.2:
        settings["burst_bits"] = 0
    if rng.random() < 0.3:
        settings["short_frames"] = rng.random() < 0.5
    flags = {name: rng.random() < 0.8 for name in ("extended", "repair", "adaptive")}
    if rng.random() < 0.15:
        settings["expected_ber"] = spread(
            rng, 1e-6, min(0.05, 99 / max(1, settings.get("burst_bits", 1)))
        )
    if rng.random() < 0.3:
        settings["expected_loss"] = spread(rng, 1e-4, 0.5)
    return LinkConfig(parity=rng.choice(["even", "odd"]), **settings, **flags)


def random_faults(rng, workable, frame):
    """On a workable line, a `frame` of the length that has to get through mostly does."""
    scale, start = 6 / max(frame, 60) if workable else 1, rng.uniform(0, 10)
    faults = [
        BitFlips(scale * 10 ** rng.uniform(-4, -1.5)),
        Bursts(rng.randint(1, 300), round(rng.randint(100, 5000) / scale)),
        GilbertElliott(rng.uniform(1e3, 1e4) / scale, rng.uniform(5, 200)),
        DropBytes(scale * 10 ** rng.uniform(-4, -2)),
        InsertBytes(scale * 10 ** rng.uniform(-4, -2)),
        LoseChunks(scale * rng.uniform(0, 0.3), rng.choice([16, 64, 256])),
        UartNoise(scale * 10 ** rng.uniform(-4.5, -2.5)),
        Outage(start, start + rng.uniform(0, 5 if workable else 45)),
    ]
    return rng.sample(faults, rng.randint(0, 3))


def random_world(rng):
    workable = rng.random() < 0.6
    baud = rng.choice([None, spread(rng, 300, 1_000_000), spread(rng, 2400, 115200)])
    if rng.random() < 0.01:
        baud = spread(rng, 1, 300)
    half_duplex = bool(baud) and rng.random() < 0.4
    configs = [random_settings(rng), random_settings(rng)]
    control = max(map(control_bytes, configs))
    control_seconds = 10 * control / baud if baud else 0
    if workable and control_seconds > 10:  # the docs ask for this
        deepest = max(config.burst_bits for config in configs)
        configs = [replace(config, burst_bits=deepest, expected_ber=None) for config in configs]
        control = max(map(control_bytes, configs))

    # Where a control frame takes long, the docs ask for the rate. Elsewhere it may even be wrong.
    must_tell = workable and (control_seconds > (0.6 if half_duplex else 2.1))
    told = [
        baud if must_tell or not baud else rng.choice([None, None, baud, baud, 12 * baud])
        for _ in configs
    ]
    turnarounds = [spread(rng, 0, 60.0)] * 2
    if turnarounds[0] <= 5 and rng.random() < 0.3:
        turnarounds[1] = spread(rng, 0, 5.0)
    asks = rng.choice([(True, True)] * 4 + [(True, False)] * (max(turnarounds) <= 5))
    for i in 0, 1:
        configs[i] = replace(
            configs[i],
            line_baud=told[i],
            half_duplex=half_duplex and asks[i],
            turnaround=turnarounds[i],
        )
        for name in "connect_timeout", "peer_timeout":
            if rng.random() < 0.2:
                longer = rng.choice([None, spread(rng, 30, 3600.0)])
                timeout = longer if workable else spread(rng, 0.01, 3600.0)
                configs[i] = replace(configs[i], **{name: timeout})

    payload = min(min(config.max_payload, config.window_bytes) for config in configs)
    longest_write = max(1, min(3000, 8 * payload, (baud or 3000) // 4))
    fixed = [config for config in configs if not config.adaptive]
    frame = max([control] + [frame_bytes(c, min(payload, 6 * longest_write) + 7) for c in fixed])
    # A fixed code's words are far longer than a control frame's, and fail sooner.
    frame *= 10 if fixed else 1

    line = {"baud": baud, "delay": spread(rng, 0, 2.0 if workable else 10.0)}
    if baud and rng.random() < 0.15 and (control <= 64 or told == [baud] * 2 or not workable):
        line["buffer_bytes"] = rng.choice([64, 512, max(64, baud // 2000)])
        if workable and baud > 150_000:
            del line["buffer_bytes"]

    # Layers need no other help, if they may adapt and their longer control frames fit.
    heavy = not fixed and control <= 100 and "buffer_bytes" not in line and control_seconds < 0.6

    heavy_faults = []

    def faults():
        if heavy and rng.random() < 0.1:
            heavy_faults.append(BitFlips(rng.uniform(5e-3, 5e-2)))
            return heavy_faults[-1:]
        return random_faults(rng, workable, frame)

    def channels(line, faulty=True):
        return [Channel(*faults() * faulty, seed=rng.getrandbits(32), **line) for _ in configs]

    first, changes = channels(line), []
    if rng.random() < 0.3:
        line = line | {"delay": spread(rng, 0, 2.0)}
        if baud and told == [None, None]:
            slowest = 10 * control / (0.6 if half_duplex else 2.1)
            line["baud"] = max(slowest, baud * 8 ** rng.uniform(-1, 1))
        changes.append((rng.uniform(0, 40), channels(line)))
    if not workable:
        changes.append((RECOVERY, channels(line, faulty=False)))

    exchange = 8 * 2 * control_seconds + 2 * max(2, first[0].delay) + sum(turnarounds) * half_duplex
    echo = half_duplex and rng.random() < 0.5
    patience = 8000 + 2000 * exchange
    limits = longest_write, patience, bool(heavy_faults)
    return World(workable, configs, first, changes, half_duplex, echo, *limits)
