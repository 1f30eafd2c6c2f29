"""Judge peeled candidates by how much they look like stars, for a frame in which most of them are clutter.

The odds are a logistic regression on simulated foliage, with its coefficients rounded.
"""

import numpy as np

from starfold.decoder.candidates.record import promise
from starfold.decoder.pose import Lens
from starfold.support.arrays import Array

_KEPT = 40
#: The odds of a lone round spot of the usual size, which is its ``xx + yy`` in px², padded for its pixels.
_ODDS, _USUAL_SIZE, _PADDING = 4.0, 1.65, 0.3
#: The log odds that a spot loses for being a line, and for being ``e`` times too large or too small.
_OF_LINE, _OF_SIZE = 3.8, 1.7
#: Neighbours within about the first share of the picture's side count against a spot by their shapes: one
#: that is this elongated halves its odds, and one of this many pixels takes a third. Within the second share,
#: any neighbour does about as much.
_CROWD_REACH, _CLOSE_REACH, _CROWD_LINE, _CROWD_AREA = 0.1, 0.04, 1 / 3, 12.0
#: The powers at which those two kinds of neighbour add up.
_OF_AREA, _OF_CLOSE = 0.6, 0.8
#: About so many brighter stars are behind the clutter.
_HIDDEN_STARS = 2


def most_starlike(candidates: Array, lens: Lens) -> Array:
    """The likeliest anchors first, each with the ``chance`` that it is a star and its ``rank`` among stars.

    Stars are round, small and alone. Lit leaves and the gaps between them are ragged, and come in crowds.
    """
    places, sizes = candidates["x"] + 1j * candidates["y"], candidates["xx"] + candidates["yy"] + _PADDING
    apart2 = abs(places[:, None] - places) ** 2 / (lens.width * lens.height)
    np.fill_diagonal(apart2, np.inf)
    near, close = np.exp(-apart2 / _CROWD_REACH**2), np.exp(-apart2 / _CLOSE_REACH**2)
    elongations = np.hypot(candidates["xx"] - candidates["yy"], 2 * candidates["xy"]) / sizes
    areas = candidates["flux"] / candidates["peak"] / _CROWD_AREA
    crowds = (
        (1 + near @ elongations / _CROWD_LINE)
        * (1 + near @ areas**2) ** _OF_AREA
        * (1 + close.sum(axis=1)) ** _OF_CLOSE
    )
    shapes = np.exp(-_OF_LINE * elongations - _OF_SIZE * np.log(sizes / _USUAL_SIZE) ** 2)
    odds = _ODDS * shapes * candidates["chance"] ** 2 / crowds
    stars = candidates.copy()
    stars["chance"] = chances = odds / (1 + odds)
    stars["rank"] = ranks = _HIDDEN_STARS + np.cumsum(chances) - chances
    best: Array = stars[np.argsort(-promise(chances, ranks))[:_KEPT]]
    return best
