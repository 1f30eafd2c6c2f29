"""Fit the spot's width, its ring and the camera's turn to the residuals of the brightest stars."""

import math

import numpy as np

from starfold.decoder.fit.terms import Motion
from starfold.decoder.jit import part
from starfold.decoder.pose import Lens, Pose, inside, slopes
from starfold.decoder.robust import BRIGHT, CLIP, clamp, pivot
from starfold.decoder.spot import model
from starfold.decoder.spot.model import CUTTABLE_PX, EVEN, Spot, is_streaked
from starfold.support.arrays import Array, Floats

#: Spots differ over a picture by this share of their width, so no one star says more than that.
_VARIETY = 0.02
#: Each round moves the width and the ring by at most this share.
_DAMPING = 0.4
#: The unknowns: the width, the ring, the turn, and a star's own flux. The residuals are the last column.
_WIDTH, _RING, _TURN, _, _, _FLUX, _LEFT, _COLUMNS = range(8)


@part
def reshape(pose: Pose, lens: Lens, spot: Spot, stars: Array, pixels: Array) -> tuple[Spot, Motion]:
    """The spot after one step of Gauss and Newton's method, and what it says of the turn."""
    normal, covariance = np.zeros((_FLUX, _COLUMNS)), np.zeros((3, 3))
    for star in stars[:BRIGHT]:
        if star.seen and star.alone and inside(lens, star.x, star.y, CLIP * spot.sigma + spot.ring):
            _add_star(pose, lens, spot, star, pixels[star.start : star.stop], normal)
    # How far each unknown may go in a round. A step of a streak is kept to what a gate would not cut.
    arms, width = (pose.optics.focal, pose.optics.focal, lens.radius), _DAMPING * spot.sigma
    dampings = width, width, CUTTABLE_PX / arms[0], CUTTABLE_PX / arms[1], CUTTABLE_PX / arms[2]
    for k in range(_FLUX):
        normal[k, k] += 1 / dampings[k] ** 2
    for k in range(_FLUX):
        pivot(normal, k)
    # A spot that looks round may hide a streak of its own size.
    hidden2 = (model.spot_width(spot) ** 2 + EVEN) * (2 * _VARIETY**2 if is_streaked(spot) else 1.0)
    for i in range(3):
        for j in range(3 if is_streaked(spot) else 0):
            covariance[i, j] = normal[_TURN + i, _TURN + j]
        covariance[i, i] += hidden2 / arms[i] ** 2
        normal[_TURN + i, _LEFT] = spot.turn[i] + clamp(normal[_TURN + i, _LEFT], 2 * dampings[_TURN + i])
    wider = clamp(normal[_WIDTH, _LEFT], width)
    # A round spot keeps its width unless that is plainly off.
    if not (spot.ring or is_streaked(spot)) and wider**2 < CLIP**2 * normal[_WIDTH, _WIDTH]:
        wider = 0.0
    ring = min(spot.ring + clamp(normal[_RING, _LEFT], _DAMPING * spot.ring), model.WIDEST_RING)
    turn = normal[_TURN, _LEFT], normal[_TURN + 1, _LEFT], normal[_TURN + 2, _LEFT]
    sigma = min(max(spot.sigma + wider, model.NARROWEST), model.WIDEST)
    return Spot(sigma, ring, turn, spot.ceiling), Motion(turn, covariance, 0.0, 0.0)


@part
def _add_star(pose: Pose, lens: Lens, spot: Spot, star: np.record, pixels: Array, normal: Floats) -> None:
    """Add one star's normal equations, less what its own flux explains."""
    own, rates = np.zeros((_COLUMNS, _COLUMNS)), slopes(pose.optics, lens, star.x, star.y)
    (x, y) = (star.streak_x, star.streak_y)
    length = max(math.sqrt(x * x + y * y), EVEN)
    # How the streak's length and angle change with the turn about each axis.
    (ax, ay), (bx, by), (cx, cy), x, y = rates[0], rates[1], rates[2], x / length, y / length
    longer = -x * ax - y * ay, -x * bx - y * by, -x * cx - y * cy
    round_by = (y * ax - x * ay) / length, (y * bx - x * by) / length, (y * cx - x * cy) / length
    for pixel in pixels:
        if pixel.weight:
            row = (
                pixel.by_width,
                pixel.by_ring,
                pixel.by_length * longer[0] + pixel.by_angle * round_by[0],
                pixel.by_length * longer[1] + pixel.by_angle * round_by[1],
                pixel.by_length * longer[2] + pixel.by_angle * round_by[2],
                pixel.share,
                pixel.residual / star.flux,
            )
            for i in range(_LEFT):
                for j in range(i, _COLUMNS):
                    own[i, j] += pixel.weight * row[i] * row[j]
    of_width = own[_WIDTH, _WIDTH] - own[_WIDTH, _FLUX] ** 2 / own[_FLUX, _FLUX]
    weight = 1 / (star.misfit / star.flux**2 + of_width * (_VARIETY * spot.sigma) ** 2)
    for i in range(_FLUX):
        for j in range(_COLUMNS):
            by_flux = own[i, _FLUX] * own[min(j, _FLUX), max(j, _FLUX)] / own[_FLUX, _FLUX]
            normal[i, j] += weight * (own[min(i, j), max(i, j)] - by_flux)
