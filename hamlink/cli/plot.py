"""Draws a sweep. It needs matplotlib, so it is imported only for --plot."""

import io

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..testing.sweep import Point

_STYLES = {
    "adaptive": ("black", 2.4),
    "one-way": ("tab:cyan", 1.8),
    "CRC and resend": ("grey", 1.4),
    "Reed-Solomon": ("tab:purple", 1.8),
    "Shannon limit": ("goldenrod", 1.4),
}


def draw(points: list[Point], burst_every: int, image_format: str) -> bytes:
    labels = {
        "bit_error_rate": "bit error rate",
        "burst_bits": f"burst length in bits, one in {burst_every:,} bytes",
        "uart_noise_rate": "UART noise: error rate of all ten line bits",
    }
    labels = {x: text for x, text in labels.items() if _having(points, x)}
    figure = Figure(figsize=(max(7, 5 * len(labels)), 6.6), dpi=110, layout="constrained")
    grid = figure.subplots(2, len(labels), sharex="col", sharey="row", squeeze=False)
    for column, (x, label) in enumerate(labels.items()):
        for row, y in enumerate(("goodput", "frame_loss")):
            _draw_panel(grid[row, column], _having(points, x), x, y)
        grid[1, column].set_xlabel(label)
    grid[0, 0].set_ylabel("goodput (payload / wire bytes)")
    grid[1, 0].set_ylabel("frames lost")

    handles, names = grid[0, 0].get_legend_handles_labels()
    handles.append(Line2D([], [], color="black", linestyle=":", linewidth=1))
    figure.legend(handles, [*names, "formula"], loc="outside upper center", ncols=5, frameon=False)
    image = io.BytesIO()
    figure.savefig(image, format=image_format)
    return image.getvalue()


def _having(points: list[Point], x: str) -> list[Point]:
    return [point for point in points if getattr(point, x) is not None]


def _draw_panel(axes: Axes, points: list[Point], x: str, y: str) -> None:
    for index, scheme in enumerate(dict.fromkeys(point.scheme for point in points)):
        own = [point for point in points if point.scheme == scheme]
        xs = [getattr(point, x) for point in own]
        colour, width = _STYLES.get(scheme, (f"C{index}", 1.4))
        measured = [getattr(point, y) for point in own]
        axes.plot(xs, measured, "o-", color=colour, linewidth=width, markersize=3.5, label=scheme)
        predicted = [getattr(point, f"{y}_formula") for point in own]
        if None not in predicted:
            axes.plot(xs, predicted, ":", color=colour, linewidth=1)
    if x == "burst_bits":
        axes.set_xscale("log", base=2)
        axes.xaxis.set_major_formatter("{x:g}")
    elif all(getattr(point, x) for point in points):
        axes.set_xscale("log")
    axes.set_ylim(-0.03, 1.03)
    axes.grid(alpha=0.25)
