"""A study's plots against noise: a panel for each set of moduli, and a line for each decoder and sensor."""

import io
from collections.abc import Callable

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from starfold.sim.study.results import Row

NAMES = ("solve_rate.png", "time.png")
_MARKERS = "osD^vP<>Xph*"
_COLUMNS = 4


def draw(rows: list[Row]) -> dict[str, bytes]:
    """Each plot's file, by its name."""
    rate = _figure(rows, "Solved, %", lambda row: (100 * row.rate, 100 * row.rate_low, 100 * row.rate_high))
    rate.axes[0].set_ylim(-3, 103)
    time = _figure(
        rows, "Median CPU time, ms", lambda row: (row.median_ms, row.median_ms_low, row.median_ms_high)
    )
    time.axes[0].set_yscale("log")
    return dict(zip(NAMES, map(_as_png, (rate, time)), strict=True))


def _as_png(figure: Figure) -> bytes:
    figure.savefig(file := io.BytesIO(), format="png", dpi=90)
    return file.getvalue()


def _figure(rows: list[Row], quantity: str, interval: Callable[[Row], tuple[float, float, float]]) -> Figure:
    panels = {row.moduli: row.measurements for row in rows}
    lines = list(dict.fromkeys((row.decoder, row.sensor) for row in rows))
    levels, sensors = sorted({row.noise for row in rows}), {row.sensor for row in rows}
    across, down = min(len(panels), _COLUMNS), -(-len(panels) // _COLUMNS)
    figure = Figure((max(2.7 * across, 4.5) + 1.8, 2.9 * down + 0.8), layout="constrained")
    for place, (moduli, size) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(down, across, place, sharey=figure.axes[0] if figure.axes else None)
        for index, (decoder, sensor) in enumerate(lines):
            line = [row for row in rows if (row.moduli, row.decoder, row.sensor) == (moduli, decoder, sensor)]
            value, low, high = np.array([interval(row) for row in line]).T
            # The lines stand a little apart, so that their bars do not hide each other.
            x = np.searchsorted(levels, [row.noise for row in line]) + 0.3 * (
                (index + 0.5) / len(lines) - 0.5
            )
            axes.errorbar(
                x,
                value,
                np.abs([value - low, high - value]),
                color=colormaps["tab10"](index % 10),
                marker=_MARKERS[index % len(_MARKERS)],
                markersize=4,
                elinewidth=0.8,
                label=decoder if sensors == {"ideal"} else f"{decoder}, {sensor}",
            )
        axes.set_title(f"{moduli}: {size:,} sums", fontsize="medium")
        axes.set_xticks(range(len(levels)), [f"{level:g}" for level in levels])
        axes.tick_params(labelleft=(place - 1) % across == 0)
        axes.grid(axis="y", alpha=0.3)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    noise = "Noise in each sum" if sensors == {"ideal"} else "Read noise in each detector element"
    figure.supxlabel(f"{noise}, photons ({rows[0].scenes} scenes; bars are 95% intervals)", fontsize="medium")
    figure.supylabel(quantity, fontsize="medium")
    return figure
