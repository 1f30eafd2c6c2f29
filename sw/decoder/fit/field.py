"""The catalogue stars that a pose puts in the picture, and what the fit learns of each."""

import math

import numpy as np

from starfold.decoder.index import Index
from starfold.decoder.jit import inline, kernel, part
from starfold.decoder.pose import Lens, Pose, Vector, dot, inside, project, vector_at, voxel
from starfold.decoder.robust import ascending
from starfold.decoder.room import empty, local, zeros
from starfold.decoder.simd import (
    WIDTH,
    bits,
    first,
    load,
    load_columns,
    lowest_bit,
    places,
    prefetch,
    rough_log2,
    store,
    where,
    whole_packs,
)
from starfold.support.arrays import Array, Floats, Ints

STAR = np.dtype(
    [
        # From the catalogue: the direction, and the flux relative to magnitude 0.
        *((name, "f8") for name in ("icrs_x", "icrs_y", "icrs_z", "brightness")),
        # The variance in px² of its place, which the unknown flux ratio of a merged pair adds.
        ("blur", "f8"),
        # Where the pose puts it, and where and how bright it is drawn.
        *((name, "f8") for name in ("model_x", "model_y", "x", "y", "flux")),
        # Where it was seen, with the covariance of that, and how bright.
        *((name, "f8") for name in ("seen_x", "seen_y", "xx", "xy", "yy", "measured", "flux_variance")),
        # Where its candidate is, and the variance of that, which is zero if it has none.
        *((name, "f8") for name in ("listed_x", "listed_y", "listed_variance")),
        # The mean square of its pixels' residuals, in deviations, the degrees of freedom in that, and its
        # streak.
        *((name, "f8") for name in ("misfit", "freedom", "streak_x", "streak_y")),
        # Its row in the index, and the range of its stamp's pixels.
        *((name, "i8") for name in ("row", "start", "stop")),
        # Whether it is clear of brighter stars, and so is evidence of its own; and whether it was seen.
        ("alone", "?"),
        ("seen", "?"),
    ],
    align=True,
)

#: The deviation of the log of two stars' flux ratio, at 0.2 magnitudes each.
_RATIO_SCATTER = 0.26
#: Stars are looked for this much further out than a pinhole would show them, for a lens that bends.
_BENT = 1.12
#: Fluxes are graded in quarters of an octave, down from 16.
_GRADES = 128
#: A line of the cache holds so many of the index's stars.
_IN_A_LINE = 4


@inline
def direction(stars: Array, k: int) -> Vector:
    return stars[k].icrs_x, stars[k].icrs_y, stars[k].icrs_z


@kernel
def gather(index: Index, lens: Lens, pose: Pose, sigma: float, most: int, least_flux: float) -> Array:
    """The ``most`` brightest stars in the picture, down to a flux, with those that share a spot as one."""
    rows, keys = _in_view(index, lens, pose, most, least_flux / pose.zero_point)
    order, catalogue, count = ascending(keys)[:most], index.stars, 0
    stars, at = zeros(len(order), STAR), local((2, whole_packs(len(order))))
    # Each catalogue star's place again, for as long as it is a spot of its own, and its place in ``stars``.
    spots, owners = local(at.shape, np.float32), local(len(order), np.int32)
    for k in range(len(order)):
        at[0, k], at[1, k] = project(pose, lens, vector_at(catalogue, rows[order[k]]))
        spots[0, k], spots[1, k] = at[0, k], at[1, k]
    for k in range(len(order)):
        row, x, y = rows[order[k]], at[0, k], at[1, k]
        (a, b, c), brightness = vector_at(catalogue, row), catalogue[row, 3]
        nearest, distance2 = _nearest(spots, k, (4 * sigma + 1) ** 2)
        is_new = not distance2 < (2 * sigma) ** 2
        owners[k] = count if is_new else owners[nearest]
        star = stars[owners[k]]
        if is_new:
            star.icrs_x, star.icrs_y, star.icrs_z, star.brightness = a, b, c, brightness
            star.row, star.alone, count = row, nearest < 0, count + 1
        else:
            share = brightness / (brightness + star.brightness)
            star.icrs_x += share * (a - star.icrs_x)
            star.icrs_y += share * (b - star.icrs_y)
            star.icrs_z += share * (c - star.icrs_z)
            star.brightness += brightness
            star.blur += distance2 * (_RATIO_SCATTER * share * (1 - share)) ** 2
            (x, y), spots[0, k] = project(pose, lens, direction(stars, owners[k])), math.inf
        star.x, star.y, star.model_x, star.model_y = x, y, x, y
    return stars[:count]


@inline
def _nearest(spots: Array, which: int, reach2: float) -> tuple[int, float]:
    """The nearest of the places before one, if any is within reach, and its distance squared; else -1."""
    x, y, nearest, distance2, last = spots[0, which], spots[1, which], -1, reach2, which & -WIDTH
    # Few stars have a neighbour, which is quick to see.
    dx, dy = load(spots, (0, last)) - x, load(spots, (1, last)) - y
    closest = where(first(which - last), dx * dx + dy * dy, math.inf)
    for start in range(0, last, WIDTH):
        dx, dy = load(spots, (0, start)) - x, load(spots, (1, start)) - y
        closest = min(dx * dx + dy * dy, closest)
    for other in range(which if bits(closest < reach2) else 0):
        apart2 = (spots[0, other] - x) ** 2 + (spots[1, other] - y) ** 2
        if apart2 < distance2:
            nearest, distance2 = other, apart2
    return nearest, distance2


@part
def _in_view(index: Index, lens: Lens, pose: Pose, most: int, faintest: float) -> tuple[Ints, Floats]:
    """The rows and negative fluxes of the stars in the picture, less some that are far too faint."""
    grid, starts, stars, (x, y, z) = len(index.cells), index.starts, index.stars, pose.ahead
    corner = math.sqrt(lens.width**2 + (lens.height * pose.optics.aspect) ** 2) / 2 / abs(pose.optics.focal)
    reach = (_BENT - 2 * min(pose.optics.distortion, 0.0)) * math.atan(
        corner + math.hypot(lens.centre_x, lens.centre_y)
    )
    # A cap of the sphere is thin along its own axis.
    near = math.cos(reach)
    along_x, along_y, along_z = _extent(x, reach), _extent(y, reach), _extent(z, reach)
    low, high = voxel(z - along_z, grid), voxel(z + along_z, grid)
    across = range(voxel(x - along_x, grid), voxel(x + along_x, grid) + 1)
    down = range(voxel(y - along_y, grid), voxel(y + along_y, grid) + 1)
    runs, count, room = empty((len(across) * len(down) * (high + 1 - low), 2), np.int32), 0, 0
    for i in across:
        for j in down:
            for k in range((i * grid + j) * grid + low, (i * grid + j) * grid + high + 1):
                runs[count, 0], runs[count, 1] = starts[k], starts[k + 1]
                count, room = (
                    count + (runs[count, 1] > runs[count, 0]),
                    room + runs[count, 1] - runs[count, 0],
                )
    runs = runs[:count]
    for run in range(count):
        for row in range(runs[run, 0], min(runs[run, 0] + 2 * WIDTH, runs[run, 1]), _IN_A_LINE):
            prefetch(stars, (row, 0))
    found, tally, count = empty((room, 2), np.int32), local(_GRADES, np.int32), 0
    eight, grades = local(WIDTH, np.int32), local(WIDTH, np.int32)
    for run in range(len(runs)):
        for start in range(runs[run, 0], runs[run, 1], WIDTH):
            store(eight, 0, min(places() + start, len(stars) - 1))
            a, b, c, flux = load_columns(stars, eight, 0)
            is_near = first(runs[run, 1] - start) & (flux > faintest) & (dot(pose.ahead, (a, b, c)) > near)
            wanted = bits(is_near)
            if wanted:
                at_x, at_y = project(pose, lens, (a, b, c))
                store(grades, 0, min(max(4 * (4 - rough_log2(flux)), 0.0), _GRADES - 1))
                wanted &= bits(inside(lens, at_x, at_y, -1.0))
            while wanted:
                k, wanted = lowest_bit(wanted), wanted & (wanted - 1)
                found[count, 0], found[count, 1], count = start + k, grades[k], count + 1
                tally[grades[k]] += 1
            # A voxel's stars run from the brightest.
            if bits(flux <= faintest):
                break
    last = brighter = kept = 0
    while last < _GRADES - 1 and brighter + tally[last] < most:
        brighter, last = brighter + tally[last], last + 1
    rows, keys = empty(count, np.int64), empty(count)
    for k in range(count):
        rows[kept], keys[kept] = found[k, 0], -stars[found[k, 0], 3]
        kept += found[k, 1] <= last
    return rows[:kept], keys[:kept]


@inline
def _extent(coordinate: float, reach: float) -> float:
    """How far a cap of angular radius ``reach`` extends from its centre, along one axis."""
    return math.sin(min(reach, math.pi / 2)) * math.sqrt(max(1 - coordinate**2, 0.0)) + (1 - math.cos(reach))
