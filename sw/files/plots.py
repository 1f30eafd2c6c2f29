"""Pictures of a solve, or of spots. They need no screen, and leave matplotlib's global state alone."""

import math
import textwrap
import warnings
from collections.abc import Sequence
from copy import deepcopy
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import AsinhNorm
from matplotlib.figure import Figure

from starfold.errors import InputError
from starfold.geometry import bucket_pixels
from starfold.measurement import Measurement
from starfold.sky import attitude
from starfold.solution import Solution, Spot, Star
from starfold.support.arrays import Array
from starfold.support.seals import Kind, sealed
from starfold.support.text import describe_pointing, one_line

#: Where each format keeps the seal.
_FORMATS: dict[str, dict[str, Any]] = {
    ".png": {"metadata": {"Software": Kind.PLOT.blank}},
    **{suffix: {"metadata": {"Creator": Kind.PLOT.blank}} for suffix in (".pdf", ".svg")},
    **{suffix: {"pil_kwargs": {"comment": Kind.PLOT.blank}} for suffix in (".jpg", ".jpeg")},
}
#: The brightest stars get a colour and a number, the same in every panel. More would hide a small fold.
_COLOURS = (
    *("#ff5252", "#ffa726", "#ffee58", "#66e07a"),
    *("#40d8f0", "#6f9bff", "#d68cff", "#ff8fc7"),
)
_FAINT = "#7fa39a"
#: A panel is about this many pixels across, so a larger sky is shown by the maximum of each block.
_SKY_PIXELS = 500

_Points = Sequence[Star] | Sequence[Spot]


def check_plot_name(path: Path) -> None:
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: a plot needs a name that ends in {', '.join(_FORMATS)}")


def plot_solution(
    path: Path, name: str, measurement: Measurement, solution: Solution, picture: Array | None = None
) -> None:
    """The stars on the sky, each fold with the predicted stars, and what the fit leaves of each fold."""
    lanes = len(measurement.folds)
    rows = 2 if solution.residuals else 1
    figure = Figure((7 + 4 * lanes, 7.4 if rows == 2 else 5.4), layout="constrained")
    grid = figure.add_gridspec(rows, 1 + lanes, width_ratios=[2 if rows == 2 else 1.4] + [1] * lanes)
    _draw_sky(figure.add_subplot(grid[:, 0]), measurement, solution, picture)
    for lane in range(lanes):
        _draw_fold(figure.add_subplot(grid[0, 1 + lane]), measurement, lane, solution.stars)
    for lane, residual in enumerate(solution.residuals):
        _draw_residual(figure.add_subplot(grid[1, 1 + lane]), residual)
    save(figure, path, f"{one_line(name)}\n{_outcome(solution)}")


def plot_demo(path: Path, measurement: Measurement, solution: Solution, picture: Array) -> None:
    """The sky with the stars found, beside the folds."""
    figure = Figure((11.5, 7.4), layout="constrained")
    grid = figure.add_gridspec(len(measurement.folds), 2, width_ratios=[7, 4])
    _draw_sky(figure.add_subplot(grid[:, 0]), measurement, solution, picture)
    for lane in range(len(measurement.folds)):
        _draw_fold(figure.add_subplot(grid[lane, 1]), measurement, lane, solution.stars)
    save(figure, path, f"{picture.size:,} pixels folded into {measurement.size:,} sums\n{_outcome(solution)}")


def plot_spots(path: Path, name: str, measurement: Measurement, spots: Sequence[Spot]) -> None:
    """The picture as the spots give it, beside the folds."""
    figure = Figure((11.5, 7.4), layout="constrained")
    grid = figure.add_gridspec(len(measurement.folds), 2, width_ratios=[7, 4])
    axes = figure.add_subplot(grid[:, 0])
    _draw_picture(axes, measurement, spots, None)
    axes.set_title("Recovered picture: a brighter spot is drawn larger")
    for lane in range(len(measurement.folds)):
        _draw_fold(figure.add_subplot(grid[lane, 1]), measurement, lane, spots)
    save(figure, path, f"{one_line(name)}\nSpots found in {measurement.size:,} sums: {len(spots):,}")


def _outcome(solution: Solution) -> str:
    if solution.matrix is None:
        return textwrap.fill(f"no solution: {solution.reason}", 130)
    return describe_pointing(*attitude.to_pointing(solution.matrix))


def _draw_sky(axes: Axes, measurement: Measurement, solution: Solution, picture: Array | None) -> None:
    _draw_picture(axes, measurement, solution.stars, picture)
    _draw_graticule(axes, solution)
    axes.set_title(f"Sky: {len(solution.stars)} stars found in the folds")


def _draw_picture(axes: Axes, measurement: Measurement, stars: _Points, picture: Array | None) -> None:
    width, height = measurement.width, measurement.height
    if picture is None:
        flux = np.array([max(star.flux, 0) for star in stars])
        sizes = 1 + 50 * (flux / flux.max(initial=1e-9)) ** 0.75
        axes.scatter([star.x for star in stars], [star.y for star in stars], sizes, "white")
    else:
        block = math.ceil(max(width, height) / _SKY_PIXELS)
        small = np.maximum.reduceat(picture, np.arange(0, height, block), axis=0)
        small = np.maximum.reduceat(small, np.arange(0, width, block), axis=1)
        extent = -0.5, small.shape[1] * block - 0.5, small.shape[0] * block - 0.5, -0.5
        axes.imshow(small, "gray", _stretch(small, 99.97, 10), extent=extent)
    axes.set(xlim=(-0.5, width - 0.5), ylim=(height - 0.5, -0.5), aspect="equal", facecolor="black")
    _mark_stars(axes, stars)
    axes.set(xlabel="x (px)", ylabel="y (px)")


def _draw_graticule(axes: Axes, solution: Solution) -> None:
    """Lines of right ascension and declination, traced as contours over the picture."""
    camera, matrix = solution.camera, solution.matrix
    if camera is None or matrix is None:
        return
    x, y = np.meshgrid(np.linspace(0, camera.width - 1, 200), np.linspace(0, camera.height - 1, 200))
    vectors = camera.unproject(np.stack([x, y], axis=-1)) @ matrix
    middle = attitude.to_pointing(matrix)[0]
    turn = (np.degrees(np.arctan2(vectors[..., 1], vectors[..., 0])) - middle + 180) % 360 - 180
    # Around a pole, the place where right ascension wraps would be drawn as every line at once.
    ra = np.ma.masked_where(np.abs(turn) > 170, middle + turn)
    dec = np.degrees(np.arcsin(vectors[..., 2].clip(-1, 1)))
    for angles, label in ((ra, lambda ra: f"RA {ra % 360:g}°"), (dec, lambda dec: f"Dec {dec:+g}°")):
        lines = axes.contour(x, y, angles, 5, colors="#5b7aa8", linewidths=0.5, linestyles="solid")
        axes.clabel(lines, fmt=label, fontsize=8, colors="#9db7dd")


def _draw_fold(axes: Axes, measurement: Measurement, lane: int, stars: _Points) -> None:
    fold, unit = measurement.folds[lane], "counts"
    if not measurement.gated:
        # Buckets hold different numbers of pixels, so a flat sky folds into steps that would hide the stars.
        pixels = bucket_pixels(measurement.width, measurement.height, len(fold))
        fold, unit = fold / pixels.clip(min=1), "mean counts a pixel"
    stretch = _stretch(fold, 100, 100)
    image = axes.imshow(fold, "gray", stretch, interpolation="nearest")
    # Evenly spaced along the bar, where the stretch's own ticks would pile up at its foot.
    ticks = stretch.inverse(np.linspace(0, 1, 5))
    bar = axes.figure.colorbar(image, ax=axes, label=unit, ticks=ticks, format=_count, shrink=0.8)
    bar.minorticks_off()
    _mark_stars(axes, stars, len(fold))
    axes.set_title(f"Fold at modulus {len(fold)}")


def _count(value: float, _position: int) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.4g}"


def _draw_residual(axes: Axes, residual: Array) -> None:
    limit = float(np.abs(residual).max()) or 1.0
    image = axes.imshow(residual, "RdBu_r", vmin=-limit, vmax=limit, interpolation="nearest")
    axes.figure.colorbar(image, ax=axes, label="counts", shrink=0.8)
    axes.set_title(f"Residual: {np.sqrt(np.mean(residual**2)):,.1f} RMS")


def _mark_stars(axes: Axes, stars: _Points, modulus: int | None = None) -> None:
    xy = np.array([(star.x, star.y) for star in stars]).reshape(-1, 2)
    if modulus:
        xy = (xy + 0.5) % modulus - 0.5
    middle = np.mean(axes.get_xlim()), np.mean(axes.get_ylim())
    faint = xy[len(_COLOURS) :]
    axes.scatter(faint[:, 0], faint[:, 1], 25 if modulus else 60, "none", edgecolors=_FAINT, linewidths=0.6)
    for rank, ((x, y), colour) in enumerate(zip(xy, _COLOURS, strict=False), 1):
        axes.scatter(x, y, 170, "none", edgecolors=colour, linewidths=1.4)
        # The number goes on the side that faces the middle, so that a star at the edge keeps it.
        offset = 12 if x < middle[0] else -12, -9 if y < middle[1] else 9
        label = axes.annotate(str(rank), (x, y), offset, textcoords="offset points", color=colour)
        label.set(ha="center", va="center", in_layout=False)


def _stretch(values: Array, percentile: float, knee: float) -> AsinhNorm:
    """Black at the background, white at the percentile, and logarithmic above 1 / ``knee`` of the way."""
    low, high = np.percentile(values, [50, percentile])
    span = high - low or float(values.max()) - low or 1.0
    return AsinhNorm(max(span / knee, 1e-300), low, low + span)


def save(figure: Figure, path: Path, title: str) -> None:
    # A file's name is text, whatever dollar signs it has and whichever glyphs the font lacks.
    figure.suptitle(title, parse_math=False, usetex=False)
    with sealed(path, Kind.PLOT) as scratch, warnings.catch_warnings(action="ignore"):
        figure.savefig(scratch, dpi=100, bbox_inches="tight", **deepcopy(_FORMATS[path.suffix.lower()]))
