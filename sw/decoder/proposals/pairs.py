"""Propose attitudes: two candidates, matched to each catalogue pair of their separation and brightness."""

import math
from typing import NamedTuple

import numpy as np

from starfold.decoder.candidates.record import promise, widened
from starfold.decoder.index import Index
from starfold.decoder.jit import inline, kernel, part
from starfold.decoder.pose import Lens, Optics, Pose, Vector, dot, mix, undistort, vector_at
from starfold.decoder.robust import CLIP, NEGLIGIBLE, ascending
from starfold.decoder.walk import NEIGHBOURS
from starfold.support.arrays import Array, Floats, Ints

#: Two stars this far apart fix the roll as well as any, for finding the others.
_AMPLE_PX = 100.0
#: Two candidates are paired if the product of their places in the list is under this.
_DEPTH = 1000
#: A candidate with n brighter ones is matched to stars with at most ``a + b * n`` brighter neighbours.
_RANK_SLACK, _RANK_GROWTH = 4.0, 1.5


class Slack(NamedTuple):
    """How far the camera may be from its description.

    ``scale`` bounds the focal length's relative error. ``distortion`` is the deviation of the lens's
    coefficient, and ``skew`` that of the pixels' aspect and of the rows' shear.
    """

    scale: float
    distortion: float = 0.0
    skew: float = 0.0


#: A good lens bends by the first, and a field of view that is given to three digits is off by as much. The
#: second is for a poor lens and a rough field, and the third for pixels that are not square.
_FINE, _COARSE, _SKEW = 0.004, 0.022, 0.035
EXACT, ROUNDED, ROUGH = Slack(0.0), Slack(_FINE), Slack(_COARSE)
TRUE, REAL, BENT = Slack(_FINE, _FINE), Slack(_COARSE, _FINE), Slack(_COARSE, _COARSE)
SKEWED, ANY = Slack(_FINE, 2 * _FINE, _SKEW), Slack(_COARSE, _COARSE, _SKEW)


class Baseline(NamedTuple):
    """Two candidates as a pinhole would see them, and the catalogue pairs that they may be, likeliest first.

    Each of ``matches`` is twice a row of the index's pairs, plus one if its stars are swapped. A pair's chord
    sets the focal length by the share ``to_scale`` of its misfit, and its stars the zero point unless that is
    known.
    """

    one: tuple[float, float]
    two: tuple[float, float]
    chord: float
    to_scale: float
    flux: float
    zero_point: float
    matches: Ints


#: The best pose of a pair of candidates, its odds, and how many poses were tried.
Found = tuple[Pose, float, int]


@kernel
def anchor_pairs(candidates: Array, lens: Lens, costly_px: float) -> tuple[Ints, Floats]:
    """Pairs of candidates, first those most worth their cost, and the chance that each is two anchors.

    A pair matches more of the catalogue the longer it is, and twice as much at ``costly_px``.
    """
    count, last = 0, len(candidates)
    room = min(last**2 // 2, int(_DEPTH * math.log(_DEPTH)))
    codes, keys = np.empty(room, np.int64), np.empty(room)
    for second in range(last):
        for first in range(min(second, _DEPTH // (second + 1))):
            one, two = candidates[first], candidates[second]
            apart = math.sqrt((one.x - two.x) ** 2 + (one.y - two.y) ** 2)
            worth = promise(one) * promise(two) * min(apart, _AMPLE_PX) / (1 + (apart / costly_px) ** 2)
            codes[count], keys[count] = first * last + second, -worth
            count = count + (apart > NEIGHBOURS * lens.half_diagonal / 2)
    order, pairs, chances = ascending(keys[:count]), np.empty((count, 2), np.int64), np.empty(count)
    for k in range(count):
        pairs[k, 0], pairs[k, 1] = first, second = codes[order[k]] // last, codes[order[k]] % last
        chances[k] = promise(candidates[first]) * promise(candidates[second])
    return pairs, chances


@part
def baseline(
    index: Index, lens: Lens, one: np.record, two: np.record, slack: Slack, scatter: float
) -> Baseline:
    """``scatter`` is that of the log fluxes. A calibrated zero point is believed if there is no slack."""
    a, b, focal = undistort(lens, one.x, one.y), undistort(lens, two.x, two.y), lens.optics.focal
    chord, dx, dy = _chord(a, b, focal), one.x - two.x, one.y - two.y
    # In a wide field an angle shrinks more slowly than the focal length grows.
    leverage = (chord / _chord(a, b, focal * (1 + NEGLIGIBLE)) - 1) / NEGLIGIBLE
    xx, xy, yy = widened(widened((0.0, 0.0, 0.0), one, 1.0), two, 1.0)
    along = (xx * dx * dx + 2 * xy * dx * dy + yy * dy * dy) / (dx * dx + dy * dy)
    by_noise = CLIP * math.sqrt(along) / focal
    by_scale = chord * (slack.scale + 2 * slack.distortion) + 2 * slack.skew * abs(a[1] - b[1]) / focal
    window, to_scale = by_noise + by_scale, by_scale**2 / (by_scale**2 + by_noise**2) / leverage
    start, stop = np.searchsorted(index.chords, chord - window), np.searchsorted(index.chords, chord + window)
    zero_point = 0.0 if slack.scale else lens.zero_point
    matches = _alike(index, one, two, zero_point, scatter, int(start), int(stop))
    return Baseline(a, b, chord, to_scale, math.sqrt(one.flux * two.flux), zero_point, matches)


@part
def _alike(
    index: Index, one: np.record, two: np.record, zero_point: float, scatter: float, start: int, stop: int
) -> Ints:
    """The pairs in a range that are as bright as two candidates, in the form of ``Baseline.matches``."""
    spread_one = math.hypot(scatter, one.noise / one.flux)
    spread_two = math.hypot(scatter, two.noise / two.flux)
    per_ratio, belief = 1 / math.hypot(spread_one, spread_two), 1.0 if zero_point else 0.0
    level = math.log(zero_point) if zero_point else 0.0
    level_one, level_two = one.level - level, two.level - level
    per_one, per_two = belief / spread_one, belief / spread_two
    ranks_one, ranks_two = _RANK_SLACK + _RANK_GROWTH * one.rank, _RANK_SLACK + _RANK_GROWTH * two.rank
    misfit, kept, count = np.empty(stop - start), np.empty(2 * (stop - start) + 1, np.int64), 0
    keys = np.empty(len(kept))
    for swapped in range(2):
        lights, others = index.pair_light[swapped][start:stop], index.pair_light[1 - swapped][start:stop]
        ranks, theirs = index.pair_ranks[swapped][start:stop], index.pair_ranks[1 - swapped][start:stop]
        for k in range(len(misfit)):
            a, b = lights[k] - level_one, others[k] - level_two
            low_one, low_two = ranks[k] / ranks_one, theirs[k] / ranks_two
            ratio2, each2 = ((a - b) * per_ratio) ** 2, (a * per_one) ** 2 + (b * per_two) ** 2
            is_out = (ratio2 > CLIP**2) | (each2 > 2 * CLIP**2) | (low_one > 1) | (low_two > 1)
            misfit[k] = -1.0 if is_out else max(ratio2, each2) + CLIP**2 * (low_one + low_two)
        for k in range(len(misfit)):
            kept[count], keys[count] = 2 * (start + k) + swapped, misfit[k]
            count += misfit[k] >= 0
    matches = ascending(keys[:count])
    for k in range(count):
        matches[k] = kept[matches[k]]
    return matches


@inline
def propose(index: Index, lens: Lens, base: Baseline, match: int) -> tuple[Pose, tuple[int, int]]:
    """The pose that puts the stars of one of a baseline's matches on its candidates, and those two guides."""
    first, second = index.pairs[match >> 1, match & 1], index.pairs[match >> 1, 1 - (match & 1)]
    was, guides = lens.optics, index.guides
    focal = was.focal * (1 + base.to_scale * (base.chord / index.chords[match >> 1] - 1))
    u, v, w = _triad(_unit((base.one[0], base.one[1], focal)), _unit((base.two[0], base.two[1], focal)))
    known = _triad(vector_at(guides, first), vector_at(guides, second))
    zero_point = base.zero_point or base.flux / math.sqrt(guides[first, 3] * guides[second, 3])
    optics = Optics(focal, was.distortion, was.aspect, was.shear, was.tangential_x, was.tangential_y)
    right, down = mix(known, u[0], v[0], w[0]), mix(known, u[1], v[1], w[1])
    ahead = mix(known, u[2], v[2], w[2])
    return Pose(right, down, ahead, optics, zero_point), (first, second)


@part
def nowhere(lens: Lens) -> Pose:
    """The pose that a trial starts out with as its best."""
    return Pose((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0), lens.optics, 1.0)


@part
def _unit(v: Vector) -> Vector:
    scale = 1 / math.sqrt(dot(v, v))
    return v[0] * scale, v[1] * scale, v[2] * scale


@part
def _cross(u: Vector, v: Vector) -> Vector:
    return u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]


@part
def _chord(a: tuple[float, float], b: tuple[float, float], focal: float) -> float:
    u, v = _unit((a[0], a[1], focal)), _unit((b[0], b[1], focal))
    return math.sqrt((u[0] - v[0]) ** 2 + (u[1] - v[1]) ** 2 + (u[2] - v[2]) ** 2)


@inline
def _triad(u: Vector, v: Vector) -> tuple[Vector, Vector, Vector]:
    """An orthonormal frame that treats two directions alike."""
    middle, normal = _unit((u[0] + v[0], u[1] + v[1], u[2] + v[2])), _unit(_cross(u, v))
    return middle, normal, _cross(middle, normal)
