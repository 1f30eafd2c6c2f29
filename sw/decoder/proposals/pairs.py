"""Propose attitudes: two candidates, matched to each catalogue pair of their separation and brightness."""

import math
from typing import NamedTuple

import numpy as np

from starfold.decoder.candidates.record import promise, widened
from starfold.decoder.index import Index
from starfold.decoder.jit import inline, kernel, part
from starfold.decoder.pose import Lens, Pose, Vector, undistort, vector_at, with_focal
from starfold.decoder.robust import ascending
from starfold.decoder.room import empty, zeros
from starfold.support.arrays import Array, Ints

#: Stars closer than the first fix the roll too poorly to find the others. The second is as good as any more.
_SHORTEST_PX, _AMPLE_PX = 12.0, 100.0
#: A separation, a ratio of fluxes and a flux may be off by so many deviations, which loses 1% each.
_CHORD_SIGMAS, _RATIO_SIGMAS, _FLUX_SIGMAS = 2.5, 2.5, 3.0
#: A candidate with n brighter ones is matched to stars with at most ``a + b * n`` brighter neighbours.
_RANK_SLACK, _RANK_GROWTH = 4.0, 1.5
#: Looking up a pair of candidates takes about as long as trying this many poses.
PAIR_COST = 10


class Slack(NamedTuple):
    """How far the camera may be from its description.

    ``scale`` bounds the focal length's relative error. The others are deviations: ``flux`` of a star's log
    flux, ``distortion`` of the lens's coefficient, and ``skew`` of the pixels' aspect and of the rows' shear.
    The zero point is believed only if ``photometric``. A pose is given up in the list if ``patience`` stars
    besides its anchors have left it no likelier than chance.
    """

    scale: float
    flux: float
    distortion: float = 0.0
    skew: float = 0.0
    photometric: bool = False
    patience: int = 5


class Baseline(NamedTuple):
    """Two candidates as a pinhole would see them, and the catalogue pairs that they may be, likeliest first.

    Each of ``matches`` is twice a row of the index's pairs, plus one if its stars are swapped. A pair's chord
    sets the focal length by the share ``to_scale`` of its misfit.
    """

    one: tuple[float, float]
    two: tuple[float, float]
    chord: float
    to_scale: float
    flux: float
    matches: Ints


class Found(NamedTuple):
    """A search's best pose and its log odds, with the pairs that it used and the poses that it tried."""

    pose: Pose
    evidence: float
    used: int
    tried: int


@inline
def nowhere(lens: Lens) -> Pose:
    """The pose that a search starts out with as its best."""
    return Pose((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0), lens.optics, 1.0)


@kernel
def anchor_pairs(candidates: Array, count: int, costly_px: float) -> Ints:
    """About ``count`` pairs of candidates, first the likeliest to be two anchors for what they cost.

    A pair matches more of the catalogue the longer it is, and twice as much at ``costly_px``.
    """
    room = min(len(candidates) ** 2 // 2, 2 * count * (2 + int(math.log(len(candidates) + 1))))
    pairs, keys, found = empty((room, 2), np.int64), empty(room), 0
    for second in range(len(candidates)):
        # The candidates are in order, so a pair has at least this many better ones before it.
        for first in range(min(second, 3 * count // (2 * second + 2) + (second < 4))):
            one, two = candidates[first], candidates[second]
            apart = math.sqrt((one.x - two.x) ** 2 + (one.y - two.y) ** 2)
            if apart >= _SHORTEST_PX and found < room:
                pairs[found, 0], pairs[found, 1] = first, second
                worth = min(apart, _AMPLE_PX) / (1 + (apart / costly_px) ** 2)
                keys[found] = -promise(one.chance, one.rank) * promise(two.chance, two.rank) * worth
                found += 1
    order = ascending(keys[:found])
    best = empty((min(found, count), 2), np.int64)
    for k in range(len(best)):
        best[k, 0], best[k, 1] = pairs[order[k], 0], pairs[order[k], 1]
    return best


@part
def baseline(index: Index, lens: Lens, candidates: Array, first: int, second: int, slack: Slack) -> Baseline:
    one, two, focal = candidates[first], candidates[second], lens.optics.focal
    a, b = undistort(lens, one.x, one.y), undistort(lens, two.x, two.y)
    chord = _chord(a, b, focal)
    # In a wide field an angle shrinks more slowly than the focal length grows.
    leverage = math.log(chord / _chord(a, b, focal * 1.01)) / math.log(1.01)
    xx, xy, yy = widened(widened((0.0, 0.0, 0.0), candidates, first, 1.0), candidates, second, 1.0)
    dx, dy = one.x - two.x, one.y - two.y
    along = (xx * dx * dx + 2 * xy * dx * dy + yy * dy * dy) / (dx * dx + dy * dy)
    by_noise = _CHORD_SIGMAS * math.sqrt(along) / focal
    by_scale = chord * (
        slack.scale + 2 * slack.distortion + 2 * slack.skew * abs(a[1] - b[1]) / (chord * focal)
    )
    window, to_scale = by_noise + by_scale, by_scale**2 / (by_scale**2 + by_noise**2) / leverage
    start, stop = _bisect(index.chords, chord - window), _bisect(index.chords, chord + window)

    spread_one, spread_two = (
        math.hypot(slack.flux, one.noise / one.flux),
        math.hypot(slack.flux, two.noise / two.flux),
    )
    zero_point, belief = (lens.zero_point, 1.0) if slack.photometric else (1.0, 0.0)
    wanted = _Wanted(
        np.float32(math.log(one.flux / zero_point)),
        np.float32(math.log(two.flux / zero_point)),
        np.float32(belief / spread_one),
        np.float32(belief / spread_two),
        np.float32(1 / math.hypot(spread_one, spread_two)),
        np.float32(1 / (_RANK_SLACK + _RANK_GROWTH * one.rank)),
        np.float32(1 / (_RANK_SLACK + _RANK_GROWTH * two.rank)),
    )
    return Baseline(a, b, chord, to_scale, math.sqrt(one.flux * two.flux), _alike(index, wanted, start, stop))


class _Wanted(NamedTuple):
    """Two stars' log brightness, and one over what is allowed in each, in their ratio and in their ranks."""

    one: np.float32
    two: np.float32
    per_one: np.float32
    per_two: np.float32
    per_ratio: np.float32
    per_rank_one: np.float32
    per_rank_two: np.float32


#: The matches are put in order by this many grades of misfit, and a pair that is ruled out has the last.
_GRADES = 16


@inline
def _grade(
    wanted: _Wanted, one: np.float32, two: np.float32, rank_one: np.uint8, rank_two: np.uint8
) -> np.uint8:
    """About the negative log probability that two stars are the candidates, in halves."""
    one, two = one - wanted.one, two - wanted.two
    ratio, one, two = (
        abs((one - two) * wanted.per_ratio),
        abs(one * wanted.per_one),
        abs(two * wanted.per_two),
    )
    low_one, low_two = np.float32(rank_one) * wanted.per_rank_one, np.float32(rank_two) * wanted.per_rank_two
    is_out = (ratio > _RATIO_SIGMAS) | (max(one, two) > _FLUX_SIGMAS) | (max(low_one, low_two) > 1)
    misfit = max(ratio * ratio, one * one + two * two) + np.float32(7) * (low_one + low_two)
    return np.uint8(_GRADES if is_out else np.int32(min(misfit, np.float32(_GRADES - 1))))


@part
def _alike(index: Index, wanted: _Wanted, start: int, stop: int) -> Ints:
    """The pairs in a range that are as bright as the candidates, in the form of ``Baseline.matches``."""
    bright, faint = index.pair_light[0, start:stop], index.pair_light[1, start:stop]
    high, low = index.pair_ranks[0, start:stop], index.pair_ranks[1, start:stop]
    grades = empty((2, len(bright)), np.uint8)
    for k in range(len(bright)):
        grades[0, k] = _grade(wanted, bright[k], faint[k], high[k], low[k])
    for k in range(len(bright)):
        grades[1, k] = _grade(wanted, faint[k], bright[k], low[k], high[k])
    kept, count = empty(grades.size + 1, np.int64), 0
    for swapped in range(2):
        for k in range(len(bright)):
            kept[count] = 2 * k + swapped
            count += grades[swapped, k] < _GRADES
    places, matches = zeros(_GRADES + 1, np.int64), empty(count, np.int64)
    for k in range(count):
        places[grades[kept[k] & 1, kept[k] >> 1] + 1] += 1
    for grade in range(_GRADES):
        places[grade + 1] += places[grade]
    for k in range(count):
        grade = grades[kept[k] & 1, kept[k] >> 1]
        matches[places[grade]] = 2 * start + kept[k]
        places[grade] += 1
    return matches


@inline
def propose(index: Index, lens: Lens, base: Baseline, k: int, photometric: bool) -> tuple[Pose, int, int]:
    """The pose that puts the stars of a baseline's ``k``th match on its candidates, and those two guides."""
    pair, swapped = base.matches[k] >> 1, base.matches[k] & 1
    first, second = index.pairs[pair, swapped], index.pairs[pair, 1 - swapped]
    was, guides = lens.optics, index.guides
    focal = was.focal * (1 + base.to_scale * (base.chord / index.chords[pair] - 1))
    u, v, w = _triad(_unit((base.one[0], base.one[1], focal)), _unit((base.two[0], base.two[1], focal)))
    known = _triad(vector_at(guides, first), vector_at(guides, second))
    zero_point = (
        lens.zero_point if photometric else base.flux / math.sqrt(guides[first, 3] * guides[second, 3])
    )
    right, down, ahead = (
        _sum(known, u[0], v[0], w[0]),
        _sum(known, u[1], v[1], w[1]),
        _sum(known, u[2], v[2], w[2]),
    )
    return Pose(right, down, ahead, with_focal(was, focal), zero_point), int(first), int(second)


@inline
def _bisect(values: Array, value: float) -> int:
    low, high = 0, len(values)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if values[middle] < value else (low, middle)
    return low


@inline
def _sum(axes: tuple[Vector, Vector, Vector], a: float, b: float, c: float) -> Vector:
    u, v, w = axes
    return a * u[0] + b * v[0] + c * w[0], a * u[1] + b * v[1] + c * w[1], a * u[2] + b * v[2] + c * w[2]


@inline
def _unit(v: Vector) -> Vector:
    scale = 1 / math.sqrt(v[0] ** 2 + v[1] ** 2 + v[2] ** 2)
    return v[0] * scale, v[1] * scale, v[2] * scale


@inline
def _cross(u: Vector, v: Vector) -> Vector:
    return u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]


@inline
def _chord(a: tuple[float, float], b: tuple[float, float], focal: float) -> float:
    u, v = _unit((a[0], a[1], focal)), _unit((b[0], b[1], focal))
    return math.sqrt((u[0] - v[0]) ** 2 + (u[1] - v[1]) ** 2 + (u[2] - v[2]) ** 2)


@inline
def _triad(u: Vector, v: Vector) -> tuple[Vector, Vector, Vector]:
    """An orthonormal frame that treats two directions alike."""
    middle, normal = _unit((u[0] + v[0], u[1] + v[1], u[2] + v[2])), _unit(_cross(u, v))
    return middle, normal, _cross(middle, normal)
