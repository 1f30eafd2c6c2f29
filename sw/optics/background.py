"""Take out of the folds what is there without any star: a dark frame, and the sky's light by a flat."""

from dataclasses import dataclass, replace

import numpy as np

from starfold.errors import InputError
from starfold.geometry import format_moduli
from starfold.measurement import Measurement
from starfold.support.arrays import Floats

#: The flat's level is fitted so many times, each time to the buckets that the last fit left lowest. Stars
#: only add light, and leave at least this share of a fold clear.
_PASSES, _CLEAR = 3, 0.8
#: A part of the flat that is this small beside the others is only rounding.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Background:
    """``dark`` is the folds of no light at all, and ``flat`` those of an evenly lit scene, at any level."""

    dark: Measurement | None = None
    flat: Measurement | None = None

    def __post_init__(self) -> None:
        for name, given in self._given():
            if not isinstance(given, Measurement):
                raise InputError(f"the {name} must be a Measurement, not {type(given).__name__}")
        if self.flat and self.flat.gated:
            raise InputError("the flat is gated, and a gate takes an even scene out; fold it with no gate")

    def check_size(self, width: int, height: int) -> None:
        for name, given in self._given():
            if (given.width, given.height) != (width, height):
                size = f"{given.width}x{given.height}"
                raise InputError(f"the {name} is of {size} pixels, but the frames are of {width}x{height}")

    def subtract(self, measurement: Measurement) -> Measurement:
        if self.dark is None and self.flat is None:
            return measurement
        self.check_size(measurement.width, measurement.height)
        for name, given in self._given():
            if (given.moduli, given.gated) != (measurement.moduli, measurement.gated):
                raise InputError(
                    f"the {name} is {_how_folded(given)}, but the frame is {_how_folded(measurement)}"
                )
        folds = self._less_dark(measurement)
        if self.flat:
            folds = [
                _less_flat(*pair, measurement.width, measurement.height)
                for pair in zip(folds, self._less_dark(self.flat), strict=True)
            ]
        return replace(
            measurement, folds=tuple(each.clip(min=0) if measurement.gated else each for each in folds)
        )

    def _given(self) -> list[tuple[str, Measurement]]:
        return [
            (name, each)
            for name, each in (("dark frame", self.dark), ("flat", self.flat))
            if each is not None
        ]

    def _less_dark(self, lit: Measurement) -> list[Floats]:
        unlit = self.dark.folds if self.dark else (0,) * len(lit.folds)
        return [one.astype(float) - other for one, other in zip(lit.folds, unlit, strict=True)]


def _less_flat(fold: Floats, flat: Floats, width: int, height: int) -> Floats:
    """Fit the fold as a level of the flat, and a constant for any bias that no dark frame took out.

    The flat's broad shape, its lines and the rest each get a level of their own. So a part that is only the
    flat's own noise is not subtracted.
    """
    broad = _projection(len(flat), height) @ flat @ _projection(len(flat), width)
    lines = (flat - broad).mean(axis=0) + (flat - broad).mean(axis=1)[:, None]
    parts = np.stack([broad - broad.mean(), lines, flat - broad - lines], axis=-1)
    parts = np.dstack([parts, np.full(fold.shape, abs(parts).max() or 1.0)])
    is_clear = np.ones(fold.shape, bool)
    for _ in range(_PASSES):
        left: Floats = fold - parts @ np.linalg.lstsq(parts[is_clear], fold[is_clear], rcond=_ROUNDING)[0]
        is_clear = left <= np.quantile(left, _CLEAR)
    return left


def _projection(p: int, side: int) -> Floats:
    """Onto what a smooth scene folds into along one axis: a ramp on each side of the last tile's end."""
    ramp, is_fuller = np.arange(p) / p, np.arange(p) < side % p
    shapes = np.column_stack([np.ones(p), ramp, is_fuller, ramp * is_fuller])
    return np.asarray(shapes @ np.linalg.pinv(shapes))


def _how_folded(measurement: Measurement) -> str:
    return f"{'gated' if measurement.gated else 'linear'} at moduli {format_moduli(measurement.moduli)}"
