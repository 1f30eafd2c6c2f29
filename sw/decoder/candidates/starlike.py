"""Judge peeled candidates by how much they look like stars, for a frame in which most of them are clutter.

The odds are a logistic regression on simulated foliage, with its coefficients rounded.
"""

import numpy as np

from starfold.decoder.candidates.record import promise
from starfold.decoder.pose import Lens
from starfold.decoder.robust import BRIGHT
from starfold.decoder.spot.model import EVEN
from starfold.support.arrays import Array

#: The odds of a lone round spot of the usual size, which is its ``xx + yy`` in px², padded for its pixels.
_ODDS, _USUAL_SIZE = 3.0, 1.4
#: The log odds that a spot loses for being a line, and for being ``e`` times too large or too small.
_OF_LINE, _OF_SIZE = 5.0, 1.5
#: Neighbours within about this share of the half diagonal count against a spot, unless they are like stars.
_CROWD = 0.1


def most_starlike(candidates: Array, lens: Lens) -> Array:
    """The better half, likeliest anchors first, each with its ``chance`` of being a star and its ``rank``.

    Stars are round, small and alone. Lit leaves and the gaps between them are ragged, and come in crowds.
    """
    places, sizes = candidates["x"] + 1j * candidates["y"], candidates["xx"] + candidates["yy"] + 4 * EVEN
    apart = abs(places[:, None] - places) / (_CROWD * lens.half_diagonal)
    near = np.exp(-(apart**2)) - np.eye(len(places))
    elongations = np.hypot(candidates["xx"] - candidates["yy"], 2 * candidates["xy"]) / sizes
    shapes = np.exp(-_OF_LINE * elongations - _OF_SIZE * np.log(sizes / _USUAL_SIZE) ** 2)
    odds, stars = _ODDS * shapes * candidates["chance"] ** 2 / (1 + near @ (1 - shapes)), candidates.copy()
    stars["chance"] = chances = odds / (1 + odds)
    # About two brighter stars are behind the clutter.
    stars["rank"] = 2 + np.cumsum(chances) - chances
    best: Array = stars[np.argsort([-promise(star) for star in stars])[: max(len(stars) // 2, BRIGHT)]]
    return best
