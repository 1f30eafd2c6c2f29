"""Fit the spot's width, its ring and the camera's turn to the residuals of the brightest stars."""

import math

from starfold.decoder.fit.terms import Motion
from starfold.decoder.jit import inline, part, routine
from starfold.decoder.pose import STEP_SIZE, Lens, Pose, inside, slopes
from starfold.decoder.robust import clamp, invert
from starfold.decoder.room import local, zeros
from starfold.decoder.simd import filled, load, total
from starfold.decoder.spot.model import NARROWEST, WIDEST, WIDEST_RING, Spot, is_streaked
from starfold.decoder.spot.stamps import RESIDUAL, WEIGHT, Stamps
from starfold.support.arrays import Array, Floats

#: So many of the brightest stars show the spot, and so are all that the fit's first rounds need.
SHAPERS = 30
#: Spots differ over a picture by this share of their width, so no one star says more than that.
_VARIETY = 0.02
#: Each round moves the width and the ring by at most this share, and the streaks by about this many pixels.
_DAMPING, _STREAK_DAMPING_PX = 0.4, 4.0
#: A round spot keeps its width unless the stars show it to be off by so many deviations.
_SURELY = 2.0
#: A spot that looks round may hide a streak of about this many widths, and a lens lengthen one by this many.
_HIDDEN_STREAK, _LENS_STREAK = 1.0, 0.03
#: A star's unknowns are the first fields of its stamp: its flux, the width, the ring, and its streak's length
#: and angle. Its residual comes last.
_OWN = RESIDUAL


@part
def reshape(pose: Pose, lens: Lens, spot: Spot, stars: Array, stamps: Stamps) -> tuple[Spot, Motion]:
    """The spot after one step of Gauss and Newton's method, and what it says of the turn."""
    normal, own = local((5, 6)), local((_OWN, _OWN + 1))
    chain, rates = local((5, _OWN)), local((2, STEP_SIZE))
    chain[0, 1] = chain[1, 2] = 1.0
    kinds, unknowns = (_OWN, 5) if is_streaked(spot) else (3, 2) if spot.ring else (2, 1)
    for k in range(min(len(stars), SHAPERS)):
        star = stars[k]
        if not (star.seen and star.alone and inside(lens, star.x, star.y, 3 * spot.sigma + spot.ring)):
            continue
        _products(stamps.values[star.start : star.stop], kinds, own)
        if is_streaked(spot):
            slopes(pose.optics, lens, star.x, star.y, rates)
        length = max(math.sqrt(star.streak_x**2 + star.streak_y**2), 0.1)
        for axis in range(3 if is_streaked(spot) else 0):
            chain[2 + axis, 3] = -(star.streak_x * rates[0, axis] + star.streak_y * rates[1, axis]) / length
            chain[2 + axis, 4] = (star.streak_y * rates[0, axis] - star.streak_x * rates[1, axis]) / length**2
        of_width = star.flux**2 * (own[1, 1] - own[0, 1] ** 2 / own[0, 0])
        weight = star.flux / (star.misfit + of_width * (_VARIETY * spot.sigma) ** 2)
        _add(own, kinds, chain, unknowns, weight, star.flux, normal)
    half_side = math.sqrt(lens.width * lens.height) / 2
    normal[0, 0] += 1 / (_DAMPING * spot.sigma) ** 2
    normal[1, 1] += 1 / (_DAMPING * spot.sigma) ** 2
    for axis in range(3):
        normal[2 + axis, 2 + axis] += (
            (pose.optics.focal if axis < 2 else half_side) / _STREAK_DAMPING_PX
        ) ** 2
    invert(normal, 5)
    step, covariance = local(5), zeros((3, 3))
    for i in range(5):
        for j in range(5):
            step[i] += normal[i, j] * normal[j, 5]
    for i in range(3):
        arm = pose.optics.focal if i < 2 else half_side
        for j in range(3 if is_streaked(spot) else 0):
            covariance[i, j] = normal[2 + i, 2 + j]
        covariance[i, i] += (
            (_LENS_STREAK if is_streaked(spot) else _HIDDEN_STREAK) * _girth(spot) / arm
        ) ** 2
        step[2 + i] = clamp(step[2 + i], 2 * _STREAK_DAMPING_PX / arm)
    if unknowns == 1 and step[0] ** 2 < _SURELY**2 * normal[0, 0]:
        step[0] = 0.0
    sigma = min(max(spot.sigma + clamp(step[0], _DAMPING * spot.sigma), NARROWEST), WIDEST)
    ring = min(spot.ring + clamp(step[1], _DAMPING * spot.ring), WIDEST_RING)
    turn = spot.turn[0] + step[2], spot.turn[1] + step[3], spot.turn[2] + step[4]
    return Spot(sigma, ring, turn, spot.ceiling), Motion(turn, covariance, 0.0, 0.0)


@inline
def _girth(spot: Spot) -> float:
    return math.sqrt(spot.sigma**2 + spot.ring**2 / 2 + 1 / 12)


@routine
def _products(blocks: Array, kinds: int, own: Floats) -> None:
    """The weighted products of one star's slopes with each other and, last, with its residual."""
    for a in range(kinds):
        for later in range(a, kinds + 1):
            b, product = later if later < kinds else _OWN, filled(0.0)
            for k in range(len(blocks)):
                product += load(blocks, (k, WEIGHT)) * load(blocks, (k, a)) * load(blocks, (k, b))
            own[a, b] = total(product)


@routine
def _add(
    own: Floats, kinds: int, chain: Floats, unknowns: int, weight: float, flux: float, normal: Floats
) -> None:
    """Add one star's normal equations, less what its own flux explains, in terms of the frame's unknowns."""
    for a in range(1, kinds):
        pull = weight * (own[a, _OWN] - own[0, a] * own[0, _OWN] / own[0, 0])
        for i in range(unknowns):
            normal[i, 5] += chain[i, a] * pull
        for b in range(1, kinds):
            product = weight * flux * (own[min(a, b), max(a, b)] - own[0, a] * own[0, b] / own[0, 0])
            for i in range(unknowns):
                for j in range(unknowns if chain[i, a] else 0):
                    normal[i, j] += chain[i, a] * product * chain[j, b]
