"""Rank peeled candidates by how much they look like stars, for a frame in which most of them are clutter."""

import numpy as np

from starfold.decoder.pose import Lens
from starfold.support.arrays import Array

#: So many are kept, and one of this rank is half as likely to be a star as the first.
_KEPT, _HALF_RANK = 24, 10
#: A candidate's crowd is the others within about this share of the picture's side, and counts to this power.
_CROWD_REACH, _CROWD_POWER = 0.14, 0.75


def most_starlike(candidates: Array, lens: Lens) -> Array:
    """Stars are high, sharp and alone. Lit leaves and the gaps between them are wide, and come in crowds."""
    places, peaks = candidates["x"] + 1j * candidates["y"], candidates["peak"]
    reach2 = _CROWD_REACH**2 * lens.width * lens.height
    crowds = np.exp(-(abs(places[:, None] - places) ** 2) / reach2).sum(axis=1)
    merits = candidates["chance"] * peaks * np.sqrt(peaks / candidates["flux"]) / crowds**_CROWD_POWER
    stars: Array = candidates[np.argsort(-merits)[:_KEPT]]
    stars["rank"] = np.arange(len(stars))
    stars["chance"] /= 1 + (stars["rank"] / _HALF_RANK) ** 2
    return stars
