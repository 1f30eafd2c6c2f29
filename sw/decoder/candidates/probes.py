"""Read a spot's flux and place out of one lane, by least squares, in any tile of the picture."""

from typing import NamedTuple

from starfold.decoder.candidates.maps import Maps
from starfold.decoder.clean.folds import MARGIN, Folds
from starfold.decoder.jit import inline, routine
from starfold.decoder.simd import filled, load, load_halves, store, totals
from starfold.decoder.spot.model import LEAST_REACH
from starfold.decoder.spot.stamps import BOUNDLESS, BY_X, BY_Y, SHARE, Stamps, finish, stamp


class Probe(NamedTuple):
    """Where a stamp was laid, its blocks' count, its energy, and its slopes' products over that."""

    x: float
    y: float
    blocks: int
    energy: float
    xx: float
    xy: float
    yy: float


@routine
def lay(maps: Maps, x: float, y: float, stamps: Stamps) -> Probe:
    """Lay a stamp, ``MARGIN`` down and across, whose slopes read nothing of a star that is in its place."""
    at, values = (MARGIN + x, MARGIN + y), stamps.values
    count = stamp(stamps, 0, at, maps.spot, maps.streak, LEAST_REACH, BOUNDLESS)
    finish(stamps, count, maps.spot)
    squares = with_x = with_y = xx = xy = yy = filled(0.0)
    for k in range(count):
        share = load(values, (k, SHARE))
        squares += share * share
        with_x += share * load(values, (k, BY_X))
        with_y += share * load(values, (k, BY_Y))
    energy, lean_x, lean_y = totals(squares, with_x, with_y)
    lean_x, lean_y = lean_x / energy, lean_y / energy
    for k in range(count):
        share = load(values, (k, SHARE))
        by_x, by_y = load(values, (k, BY_X)) - lean_x * share, load(values, (k, BY_Y)) - lean_y * share
        store(values, (k, BY_X), by_x)
        store(values, (k, BY_Y), by_y)
        xx, xy, yy = xx + by_x * by_x, xy + by_x * by_y, yy + by_y * by_y
    of_x, of_both, of_y = totals(xx, xy, yy)
    return Probe(x, y, count, energy, of_x / energy + 1e-6, of_both / energy, of_y / energy + 1e-6)


@inline
def read(
    folds: Folds, lane: int, stamps: Stamps, probe: Probe, left: int, top: int
) -> tuple[float, float, float]:
    """The flux under a probe in the tile at ``(left, top)``, and that flux times the spot's offsets."""
    wrap, values = folds.wrap, stamps.values
    flux = by_x = by_y = filled(0.0)
    for k in range(probe.blocks):
        column, y = wrap[lane, left + stamps.corners[k, 0]], top + stamps.corners[k, 1]
        upper, lower = wrap[lane, y], wrap[lane, y + 1]
        seen = load_halves(folds.sums, (lane, upper, column), (lane, lower, column))
        flux += seen * load(values, (k, SHARE))
        by_x += seen * load(values, (k, BY_X))
        by_y += seen * load(values, (k, BY_Y))
    (light, along_x, along_y), scale = totals(flux, by_x, by_y), folds.unit / probe.energy
    dx, dy = probe.yy * along_x - probe.xy * along_y, probe.xx * along_y - probe.xy * along_x
    per_slope = scale / (probe.xx * probe.yy - probe.xy**2)
    return light * scale, dx * per_slope, dy * per_slope
