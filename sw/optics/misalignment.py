"""Measure from one frame's stars how far its lanes are out of line, and doubt its attitude by that."""

import numpy as np

from starfold.decoder.fit.rounds import Drawn, Fit
from starfold.decoder.fit.terms import add_doubt
from starfold.decoder.jit import kernel, part
from starfold.decoder.pose import Lens
from starfold.decoder.robust import GATE, NEGLIGIBLE
from starfold.decoder.verdict.ghosts import lane_differences
from starfold.lanes import Lanes
from starfold.support.arrays import Array, Floats

#: The stars are weighed again so many times, since one may lie under another in a lane.
_STEPS = 4
#: Each star leans to the lane that shows it more clearly, which moves the fit by this share of their gap.
_UNEVEN = 0.25
#: A lane's calibration is no surer than the dim lane's view of the stars. From twenty frames, its error adds
#: this share to the covariance, times the square of its gain.
_OF_CALIBRATION = 0.1


def allow_for(fitted: Fit, lens: Lens, lanes: Lanes) -> None:
    """Widen a fit's covariance. Each lane has pulled it by the square of its gain."""
    weights, covariance = [lane.gain**2 for lane in lanes], fitted.covariance
    covariance *= 1 + _OF_CALIBRATION * sum(weights)
    _add_gaps(covariance, fitted.drawn, lens, max(weights) / sum(weights) if lanes else 1 / 2)


@kernel
def _add_gaps(covariance: Floats, drawn: Drawn, lens: Lens, pull: float) -> None:
    """The attitude is one lane's, and the fit lies up to this share of the way to another."""
    _, _, _, places = drawn
    for lane in range(1, len(places)):
        offset, turn, misfit = measure(lane_differences(drawn, lane), lens)
        chance, focal = 1 / (1 + np.exp((GATE - misfit) / 2)), lens.optics.focal
        add_doubt(covariance, (-offset.imag / focal, offset.real / focal, turn), chance * pull**2)
        scatter2 = chance * _UNEVEN**2 * (abs(offset) ** 2 + (turn * lens.radius) ** 2)
        for axis, lever in enumerate((focal, focal, lens.radius)):
            covariance[axis, axis] += scatter2 / lever**2


@part
def measure(differences: Array, lens: Lens) -> tuple[complex, float, float]:
    """A lane's offset at the picture's centre, its turn in radians, and their χ² against none."""
    centre, offset, turn, misfit = complex(lens.width - 1, lens.height - 1) / 2, 0j, 0.0, 0.0
    for _ in range(_STEPS):
        # A star that says next to nothing keeps the sums from being zero.
        weight, inertia, torque, middle, mean = NEGLIGIBLE, NEGLIGIBLE, 0.0, 0j, 0j
        for star in differences:
            place, apart = complex(star.x, star.y) - centre, complex(star.dx, star.dy)
            # Student's t with four degrees of freedom, as in the decoder's own fit.
            miss2 = abs(apart - offset - 1j * turn * place) ** 2
            share = 1 / ((star.xx + star.yy) / 2 + NEGLIGIBLE**2 + miss2 / 4)
            weight, middle, mean = weight + share, middle + share * place, mean + share * apart
            inertia += share * abs(place) ** 2
            torque += share * (place.conjugate() * apart).imag
        inertia -= abs(middle) ** 2 / weight
        turn = (torque - (middle.conjugate() * mean).imag / weight) / inertia
        offset, misfit = (mean - 1j * turn * middle) / weight, abs(mean) ** 2 / weight + turn**2 * inertia
    return offset, turn, misfit
