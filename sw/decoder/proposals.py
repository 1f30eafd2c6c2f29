"""Propose attitudes: two candidates, matched to each catalogue pair of their separation and brightness."""

import math
from typing import NamedTuple

import numpy as np

from starfold.decoder.candidates import ERROR, FLUX, NOISE, RANK, X, Y, promise
from starfold.decoder.index import Index
from starfold.decoder.jit import inline, kernel
from starfold.decoder.pose import DISTORTION, FOCAL, POSE_SIZE, ZERO_POINT, Lens, undistort
from starfold.decoder.robust import ascending
from starfold.support.arrays import Array, Floats, Ints

#: A proposal is a pose followed by the guides that the two candidates were taken for.
FIRST, SECOND, PROPOSAL_SIZE = POSE_SIZE, POSE_SIZE + 1, POSE_SIZE + 2
#: Stars closer than this fix the roll too poorly to find the others.
_SHORTEST_PX = 12.0

_Vector = tuple[float, float, float]


class Slack(NamedTuple):
    """How far the camera may be from its description.

    ``scale`` bounds the focal length's relative error, ``flux`` is the deviation of a star's log flux, and
    ``distortion`` that of the lens's coefficient. The zero point is believed only if ``photometric``.
    """

    scale: float
    flux: float
    distortion: float
    photometric: bool


@kernel
def anchor_pairs(candidates: Floats, count: int) -> Ints:
    """About ``count`` pairs of candidates, the likeliest to be two anchors first."""
    total = len(candidates)
    pairs, keys = np.empty((total * total // 2, 2), np.int64), np.empty(total * total // 2)
    found = 0
    for second in range(total):
        # The candidates are in order, so a pair has at least this many better ones before it.
        for first in range(min(second, 2 * count // (second + 1))):
            apart = math.hypot(
                candidates[first, X] - candidates[second, X], candidates[first, Y] - candidates[second, Y]
            )
            if apart >= _SHORTEST_PX:
                pairs[found, 0], pairs[found, 1] = first, second
                keys[found] = -promise(candidates, first) * promise(candidates, second) * min(apart, 100.0)
                found += 1
    order = ascending(keys[:found])
    best = np.empty((min(found, count), 2), np.int64)
    for k in range(len(best)):
        best[k, 0], best[k, 1] = pairs[order[k], 0], pairs[order[k], 1]
    return best


@kernel
def propose(index: Index, lens: Lens, one: Floats, two: Floats, slack: Slack) -> Floats:
    """Every attitude that puts two anchors on these two candidates."""
    guides, pairs, chords = index.guides, index.pairs, index.chords
    a, b = undistort(lens, one[X], one[Y]), undistort(lens, two[X], two[Y])
    chord = _chord(a, b, lens.focal)
    # In a wide field an angle shrinks more slowly than the focal length grows.
    leverage = math.log(chord / _chord(a, b, lens.focal * 1.01)) / math.log(1.01)
    by_noise = 2.5 * math.hypot(one[ERROR], two[ERROR]) / lens.focal
    by_scale = chord * (slack.scale + 2 * slack.distortion)
    window, to_scale = by_noise + by_scale, by_scale**2 / (by_scale**2 + by_noise**2) / leverage
    start, stop = _bisect(chords, chord - window), _bisect(chords, chord + window)
    matches = _alike(index, lens, one, two, slack, start, stop)
    proposals = np.empty((len(matches), PROPOSAL_SIZE))
    for k in range(len(matches)):
        pair, swapped = matches[k] // 2, matches[k] % 2
        first, second = pairs[pair, swapped], pairs[pair, 1 - swapped]
        focal = lens.focal * (1 + to_scale * (chord / chords[pair] - 1))
        seen = _triad(_unit((a[0], a[1], focal)), _unit((b[0], b[1], focal)))
        known = _triad(_vector(guides, first), _vector(guides, second))
        for row in range(3):
            for column in range(3):
                proposals[k, 3 * row + column] = (
                    seen[0][row] * known[0][column]
                    + seen[1][row] * known[1][column]
                    + seen[2][row] * known[2][column]
                )
        zero_point = math.sqrt(one[FLUX] * two[FLUX] / (guides[first, 3] * guides[second, 3]))
        proposals[k, ZERO_POINT] = lens.zero_point if slack.photometric else zero_point
        proposals[k, FOCAL], proposals[k, DISTORTION] = focal, lens.distortion
        proposals[k, FIRST], proposals[k, SECOND] = first, second
    return proposals


@kernel
def _alike(index: Index, lens: Lens, one: Floats, two: Floats, slack: Slack, start: int, stop: int) -> Ints:
    """The pairs in a range that are as bright as the candidates: twice the pair, plus one if swapped."""
    guides, pairs, ranks = index.guides, index.pairs, index.ranks
    spread_one = math.hypot(slack.flux, one[NOISE] / one[FLUX])
    spread_two = math.hypot(slack.flux, two[NOISE] / two[FLUX])
    ratio, ratio_slack = one[FLUX] / two[FLUX], math.exp(2.5 * math.hypot(spread_one, spread_two))
    slack_one = math.exp(3 * spread_one) if slack.photometric else 1e30
    slack_two = math.exp(3 * spread_two) if slack.photometric else 1e30
    zero_point = lens.zero_point if slack.photometric else 1.0
    flux_one, flux_two = one[FLUX] / zero_point, two[FLUX] / zero_point
    # The picture's brightest stars cannot have many brighter neighbours.
    rank_one, rank_two = 4 + 1.5 * one[RANK], 4 + 1.5 * two[RANK]
    matches = np.empty(2 * (stop - start) + 1, np.int64)
    count = 0
    for pair in range(start, stop):
        for swapped in range(2):
            first, second = pairs[pair, swapped], pairs[pair, 1 - swapped]
            a, b = guides[first, 3], guides[second, 3]
            matches[count] = 2 * pair + swapped
            count += (
                _near(a, flux_one, slack_one)
                & _near(b, flux_two, slack_two)
                & _near(a, b * ratio, ratio_slack)
                & (ranks[first] <= rank_one)
                & (ranks[second] <= rank_two)
            )
    return matches[:count]


@inline
def _near(a: float, b: float, factor: float) -> bool:
    return (a < b * factor) & (b < a * factor)


@inline
def _bisect(values: Array, value: float) -> int:
    low, high = 0, len(values)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if values[middle] < value else (low, middle)
    return low


@inline
def _vector(stars: Array, k: int) -> _Vector:
    return float(np.float64(stars[k, 0])), float(np.float64(stars[k, 1])), float(np.float64(stars[k, 2]))


@inline
def _unit(v: _Vector) -> _Vector:
    scale = 1 / math.sqrt(v[0] ** 2 + v[1] ** 2 + v[2] ** 2)
    return v[0] * scale, v[1] * scale, v[2] * scale


@inline
def _cross(u: _Vector, v: _Vector) -> _Vector:
    return u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]


@inline
def _chord(a: tuple[float, float], b: tuple[float, float], focal: float) -> float:
    u, v = _unit((a[0], a[1], focal)), _unit((b[0], b[1], focal))
    return math.sqrt((u[0] - v[0]) ** 2 + (u[1] - v[1]) ** 2 + (u[2] - v[2]) ** 2)


@inline
def _triad(u: _Vector, v: _Vector) -> tuple[_Vector, _Vector, _Vector]:
    """An orthonormal frame that treats two directions alike."""
    middle, normal = _unit((u[0] + v[0], u[1] + v[1], u[2] + v[2])), _unit(_cross(u, v))
    return middle, normal, _cross(middle, normal)
