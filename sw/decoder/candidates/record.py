"""What is known of a candidate, which is a place in the picture where a star may be."""

from typing import TypeVar

import numpy as np

from starfold.decoder.jit import inline, part, routine, shared
from starfold.decoder.robust import ascending
from starfold.decoder.room import empty
from starfold.support.arrays import Array, Floats

#: The ``xx``, ``xy`` and ``yy`` of a place, in px².
Covariance = tuple[float, float, float]

#: ``error`` is the deviation of the position and ``noise`` that of the flux. ``chance`` is the probability
#: that it is where it seems, and ``rank`` the number of brighter ones.
_FIELDS = ("x", "y", "flux", "error", "noise", "chance", "rank")
#: A peeled candidate also has its brightest pixel and its second moments. A piece of a streak may have
#: slipped along it, with a further deviation that is this vector.
_OF_PEELED = ("peak", "xx", "xy", "yy", "slip_x", "slip_y")
CANDIDATE = np.dtype([(name, "f8") for name in _FIELDS + _OF_PEELED])
#: The moments leave out light below this share of the peak, which is the likeliest to be something else's.
SKIRT = 0.1
#: The share of a Gaussian's variance that they then show: 0.61 if it is round, and 0.70 across a streak.
SKIRT_VARIANCE = 0.63
#: A candidate of this rank is half as likely as the brightest to be one of the index's anchors.
_ANCHOR_RANK = 7

_Real = TypeVar("_Real", float, Floats)


@shared
def promise(chance: _Real, rank: _Real) -> _Real:
    """The chance that a candidate is a star bright enough to be one of the index's anchors."""
    return chance / (1 + (rank / _ANCHOR_RANK) ** 2)


@inline
def widened(doubt: Covariance, candidates: Array, k: int, share: float) -> Covariance:
    """A covariance, plus a share of that of a candidate's place."""
    (xx, xy, yy), star = doubt, candidates[k]
    return (
        xx + share * (star.error**2 + star.slip_x**2),
        xy + share * star.slip_x * star.slip_y,
        yy + share * (star.error**2 + star.slip_y**2),
    )


@part
def in_order(candidates: Array, keys: Floats) -> Array:
    """The first ``len(keys)`` candidates, in ascending order of their keys."""
    order, taken = ascending(keys), empty(len(keys), CANDIDATE)
    for k in range(len(keys)):
        taken[k] = candidates[order[k]]
    return taken


@part
def by_flux(candidates: Array) -> Array:
    """The candidates ranked from the brightest."""
    keys = empty(len(candidates))
    for k in range(len(keys)):
        keys[k] = -candidates[k].flux
    ranked = in_order(candidates, keys)
    for k in range(len(keys)):
        ranked[k].rank = k
    return ranked


@routine
def absorb(candidates: Array, into: int, piece: int) -> None:
    """Add one peeled candidate's light to another's."""
    old, new = candidates[into], candidates[piece]
    dx, dy, share = new.x - old.x, new.y - old.y, new.flux / (new.flux + old.flux)
    old.x, old.y, old.flux = old.x + share * dx, old.y + share * dy, old.flux + new.flux
    old.xx += share * (new.xx - old.xx + (1 - share) * dx * dx)
    old.xy += share * (new.xy - old.xy + (1 - share) * dx * dy)
    old.yy += share * (new.yy - old.yy + (1 - share) * dy * dy)
    old.peak = max(old.peak, new.peak)
