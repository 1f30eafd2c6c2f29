"""A picture of a calibration: what the lens does to the stars, and what the fit leaves over."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from starfold.camera import Camera
from starfold.files.plots import save
from starfold.lens_fit import LensFit
from starfold.support.arrays import Floats

#: The lens is drawn at so many points along each side.
_POINTS = 17
#: An arrow that is longer than nine in ten is drawn as this share of the picture's longer side.
_ARROW = 0.04


def plot_lens(path: Path, lens: LensFit) -> None:
    """Arrows over the picture: from a pinhole's places to the lens's, and from those to the stars."""
    camera = lens.camera
    figure = Figure((14, 1.2 + 5.4 * min(camera.height / camera.width, 1.3)), layout="constrained")
    left, right = figure.subplots(1, 2)
    sides = (np.linspace(0, side - 1, _POINTS) for side in (camera.width, camera.height))
    grid = np.stack(np.meshgrid(*sides), axis=-1).reshape(-1, 2)
    ideal = Camera(camera.width, camera.height, camera.fov_deg).project(camera.unproject(grid))
    _draw_arrows(left, camera, grid, grid - ideal, "The lens, less a pinhole")
    left.plot(*camera.axis, "+", color="crimson", markersize=14)
    _draw_arrows(right, camera, lens.pixels, lens.misses_px, "The stars, less the fit")
    save(figure, path, f"{len(lens.pixels):,} stars, field of view {camera.fov_deg:.5f}°")


def _draw_arrows(axes: Axes, camera: Camera, places: Floats, arrows: Floats, title: str) -> None:
    lengths = np.hypot(*arrows.T)
    long_px = max(float(np.quantile(lengths, 0.9)), 1e-3)
    gain = _ARROW * max(camera.width, camera.height) / long_px
    drawn = axes.quiver(
        *places.T, *arrows.T, lengths, angles="xy", scale_units="xy", scale=1 / gain, width=0.003
    )
    drawn.set_clim(0, 1.5 * long_px)
    axes.figure.colorbar(drawn, ax=axes, label="px", shrink=0.7, extend="max")
    axes.set(xlim=(-0.5, camera.width - 0.5), ylim=(camera.height - 0.5, -0.5), aspect="equal")
    axes.set(xlabel="x (px)", ylabel="y (px)")
    axes.set_title(f"{title}: median {np.median(lengths):.2f} px, drawn ×{gain:.3g}")
