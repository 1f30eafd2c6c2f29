"""What is known of a candidate, which is a place in the picture where a star may be."""

import math

import numpy as np

from starfold.decoder.index import ANCHOR_RANK
from starfold.decoder.jit import part, record
from starfold.decoder.robust import Covariance, ascending
from starfold.support.arrays import Array, Floats

#: ``level`` is the logarithm of the flux. ``error`` is the deviation of the place, and ``noise`` that of the
#: flux. ``chance`` is the probability that it is where it seems, and ``rank`` the number of brighter ones.
#: A peeled candidate also has its brightest pixel and its second moments. A piece of a streak may have
#: slipped along it, with a further deviation that is the vector ``slip``.
CANDIDATE = record("x y flux level error noise chance rank peak xx xy yy slip_x slip_y")
#: The moments leave out light below this share of the peak, which is the likeliest to be something else's.
SKIRT = 0.1
#: The share of a round Gaussian's variance that they then show.
SKIRT_VARIANCE = 1 - SKIRT * math.log(SKIRT) ** 2 / 2 / (1 - SKIRT + SKIRT * math.log(SKIRT))


@part
def promise(candidate: np.record) -> float:
    """The chance that a candidate is a star bright enough to be one of the index's anchors."""
    return float(candidate.chance / (1 + 2 * (candidate.rank / ANCHOR_RANK) ** 2))


@part
def widened(doubt: Covariance, candidate: np.record, share: float) -> Covariance:
    """A covariance, plus a share of that of a candidate's place."""
    (xx, xy, yy), x, y, own = doubt, candidate.slip_x, candidate.slip_y, candidate.error**2
    return xx + share * (own + x * x), xy + share * x * y, yy + share * (own + y * y)


@part
def in_order(candidates: Array, keys: Floats) -> Array:
    """The first ``len(keys)`` candidates, in ascending order of their keys."""
    order, taken = ascending(keys), np.zeros(len(keys), CANDIDATE)
    for k in range(len(keys)):
        taken[k] = candidates[order[k]]
        taken[k].level = math.log(taken[k].flux)
    return taken


@part
def by_flux(candidates: Array) -> Array:
    """The candidates ranked from the brightest."""
    keys = np.empty(len(candidates))
    for k in range(len(keys)):
        keys[k] = -candidates[k].flux
    ranked = in_order(candidates, keys)
    for k in range(len(keys)):
        ranked[k].rank = k
    return ranked


@part
def absorb(old: np.record, new: np.record) -> None:
    """Add one peeled candidate's light to another's."""
    dx, dy, share = new.x - old.x, new.y - old.y, new.flux / (new.flux + old.flux)
    old.x, old.y, old.flux = old.x + share * dx, old.y + share * dy, old.flux + new.flux
    old.xx += share * (new.xx - old.xx + (1 - share) * dx * dx)
    old.xy += share * (new.xy - old.xy + (1 - share) * dx * dy)
    old.yy += share * (new.yy - old.yy + (1 - share) * dy * dy)
    old.peak = max(old.peak, new.peak)
