"""The one rule that maps an array of any type, grey or colour, to a sensor's counts.

Work goes a band of rows at a time, so that a large picture needs little memory beyond its own.
"""

import math
from collections.abc import Iterator

import numpy as np

from starfold.errors import InputError
from starfold.files.stored import Planes
from starfold.geometry import check_size
from starfold.support.arrays import Array, Floats

FULL_SCALE = 65_535
_BAND_PIXELS = 1 << 18
#: The rank of the pixel whose height above the median, the contrast, stands for the stars. It is beyond
#: the reach of a few wild values.
_CONTRAST_RANK = 100
#: Values further than this many contrasts from the median are wild. The stars keep 128 counts or more.
_WILD = 256
#: With this much contrast, rounding to whole counts loses no star.
_ROUNDABLE = 32
#: Single precision brings counts back from a division by 65,535 to within 0.004.
_ROUNDING_ERROR = 0.01


def check_layout(shape: tuple[int, ...], dtype: np.dtype[np.generic] | None = None) -> int | None:
    """Refuse what is not one picture within the limits. Return the colour axis of the squeezed array."""
    if dtype is not None and dtype.kind not in "biuf":
        raise InputError(f"a picture must hold integers or floats, not {dtype}")
    sides = [side for side in shape if side != 1] if len(shape) > 2 else list(shape)
    if (axis := _colour_axis(sides)) is not None:
        del sides[axis]
    if len(sides) != 2:
        raise InputError(f"an array of shape {tuple(shape)} is not one grey or colour picture")
    check_size(sides[1], sides[0])
    return axis


def stack_axis(shape: tuple[int, ...], planes: Planes | None) -> int | None:
    """The axis that counts an array's frames, or ``None`` if the array is one picture.

    Three or four planes in front may be either, and frames that are blended give a wrong attitude.
    """
    sides = [side for side in shape if side != 1]
    colour = _colour_axis(sides)
    if colour == 0 and planes is None:
        raise InputError(
            f"its {sides[0]} planes may be frames or colours; give --planes frames or --planes colour"
        )
    is_stack = len(sides) > 2 and (colour is None or (colour == 0 and planes == "frames"))
    return shape.index(sides[0]) if is_stack else None


def _colour_axis(sides: list[int]) -> int | None:
    if len(sides) != 3:
        return None
    return 2 if sides[2] in (2, 3, 4) else 0 if sides[0] in (3, 4) else None


def to_counts(values: Array) -> tuple[Array, float]:
    """The picture as ``uint8`` if that holds it, else ``uint16``, and the counts per unit of ``values``."""
    planes = _planes(values)
    if planes.dtype.kind in "bu" and planes.dtype.itemsize <= 2 and len(planes) == 1:
        counts, gain = planes[0], 1.0
    else:
        counts, gain = _map(planes)
    return np.ascontiguousarray(counts, np.uint8 if counts.max() < 256 else np.uint16), gain


def _planes(values: Array) -> Array:
    """A view of shape ``(colours, height, width)``, without alpha."""
    axis = check_layout(values.shape, values.dtype)
    values = values.squeeze() if values.ndim > 2 else values
    planes = values[None] if axis is None else np.moveaxis(values, axis, 0)
    return planes[: 3 if len(planes) >= 3 else 1]


def _bands(planes: Array) -> Iterator[tuple[slice, Floats]]:
    """Bands of rows in grey, with NaN wherever there is no finite value."""
    step = max(_BAND_PIXELS // planes.shape[2], 1)
    for start in range(0, planes.shape[1], step):
        rows = slice(start, start + step)
        with np.errstate(all="ignore"):
            grey = planes[:, rows].mean(axis=0, dtype=np.float64)
        grey[np.isinf(grey)] = np.nan
        yield rows, grey


def _map(planes: Array) -> tuple[Array, float]:
    median, contrast = _levels(planes)
    low, high = _extremes(planes, -math.inf)
    gain = _exact_gain(planes, low, high)
    if gain:
        zero = 0.0
    else:
        wild = _WILD * contrast or math.inf
        low = _extremes(planes, median - wild)[0]
        is_countlike = high == low or contrast >= _ROUNDABLE or _is_whole(planes, 1)
        high = min(high, max(median + wild, np.floor(low) + FULL_SCALE if is_countlike else low))
        gain = 1.0 if is_countlike and high - low <= FULL_SCALE else FULL_SCALE / (high - low)
        zero = 0.0 if low >= 0 and high * gain <= FULL_SCALE else low
    counts = np.empty(planes.shape[1:], np.uint16)
    for rows, grey in _bands(planes):
        grey[~(grey >= low)] = median
        counts[rows] = np.rint((np.minimum(grey, high) - zero) * gain)
    return counts, gain


def _levels(planes: Array) -> tuple[float, float]:
    """The median, from a sample, and the contrast."""
    # An odd stride does not lock on to one colour of a Bayer pattern.
    stride = planes[0].size // _BAND_PIXELS | 1
    samples, brightest = [], np.empty(0)
    for _, grey in _bands(planes):
        finite = grey[~np.isnan(grey)]
        samples.append(finite[::stride].copy())
        brightest = np.append(brightest, finite)
        if brightest.size > _CONTRAST_RANK:
            brightest = np.partition(brightest, -_CONTRAST_RANK)[-_CONTRAST_RANK:]
    if not brightest.size:
        raise InputError("the picture holds nothing but NaN or infinity")
    median = float(np.quantile(np.concatenate(samples), 0.5, method="lower"))
    return median, max(float(brightest.min()) - median, 0.0)


def _extremes(planes: Array, floor: float) -> tuple[float, float]:
    """The least and greatest values from ``floor`` up."""
    low, high = math.inf, -math.inf
    for _, grey in _bands(planes):
        kept = grey[grey >= floor]
        low, high = float(kept.min(initial=low)), float(kept.max(initial=high))
    return low, high


def _exact_gain(planes: Array, low: float, high: float) -> float | None:
    """The gain that gives back 8- or 16-bit counts, stored as they are or as a share of full scale."""
    for gain in (1, 255, FULL_SCALE):
        fits = high <= FULL_SCALE if gain == 1 else high <= 1 and (high - low) * gain > 0.5
        if low >= 0 and fits and _is_whole(planes, gain):
            return float(gain)
    return None


def _is_whole(planes: Array, gain: float) -> bool:
    if planes.dtype.kind != "f":
        return True
    error = 0 if gain == 1 else _ROUNDING_ERROR
    scaled = (grey * gain for plane in planes for _, grey in _bands(plane[None]))
    return not any((np.abs(band - np.rint(band)) > error).any() for band in scaled)
