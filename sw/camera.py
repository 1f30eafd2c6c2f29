"""The camera model: a pinhole with one term of radial distortion and a Gaussian spot."""

import math
from dataclasses import KW_ONLY, dataclass
from numbers import Integral, Real

import numpy as np

from starfold.errors import InputError
from starfold.geometry import check_size
from starfold.support.arrays import Floats

#: Distortion beyond this would turn the picture back on itself.
DISTORTION_RANGE = (-0.1, 0.2)
#: Each number's open range.
_RANGES = {
    "fov_deg": (0.0, 180.0),
    "psf_sigma": (0.0, 20.0),
    "zero_point": (0.0, math.inf),
    "distortion": DISTORTION_RANGE,
}


@dataclass(frozen=True)
class Camera:
    """What the decoder is told about the optics.

    ``fov_deg`` is across the width, edge to edge, and may be 2% off. ``psf_sigma`` is the spot's deviation
    in pixels, and ``zero_point`` the counts that a star of magnitude 0 leaves in one fold. ``distortion``
    moves a star outwards by the factor ``1 + distortion * r**2``, with ``r`` in half-diagonals.
    ``readout_s`` is a rolling shutter's delay from the first row to the last.
    """

    width: int
    height: int
    fov_deg: float
    psf_sigma: float | None = None
    zero_point: float | None = None
    distortion: float = 0.0
    _: KW_ONLY
    exposure_s: float | None = None
    readout_s: float = 0.0

    def __post_init__(self) -> None:
        for name in ("width", "height"):
            value = getattr(self, name)
            if not isinstance(value, (int, Integral)) or isinstance(value, bool):
                raise InputError(f"{name} must be a whole number of pixels, not {value!r}")
        check_size(self.width, self.height)
        for name, (low, high) in _RANGES.items():
            value = getattr(self, name)
            if value is None and name in ("psf_sigma", "zero_point"):
                continue
            if (
                not isinstance(value, (float, Real))
                or isinstance(value, bool)
                or not low < float(value) < high
            ):
                bounds = f"above {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
                raise InputError(f"{name} must be a number {bounds}, not {value!r}")

    @property
    def focal_px(self) -> float:
        return self.width / 2 / math.tan(math.radians(self.fov_deg) / 2)

    @property
    def centre(self) -> tuple[float, float]:
        """The boresight's ``(x, y)``."""
        return (self.width - 1) / 2, (self.height - 1) / 2

    @property
    def half_diagonal_px(self) -> float:
        return math.hypot(self.width, self.height) / 2

    def project(self, vectors: Floats) -> Floats:
        """Pixels ``(x, y)`` of camera-frame vectors that lie in or near the field."""
        ideal = vectors[..., :2] / vectors[..., 2:] * self.focal_px
        pixels: Floats = ideal * self._stretch(ideal) + self.centre
        return pixels

    def unproject(self, pixels: Floats) -> Floats:
        """Camera-frame unit vectors of pixels ``(x, y)``."""
        seen = ideal = np.asarray(pixels, float) - self.centre
        for _ in range(20 if self.distortion else 0):
            ideal = seen / self._stretch(ideal)
        vectors = np.concatenate([ideal, np.full((*ideal.shape[:-1], 1), self.focal_px)], axis=-1)
        units: Floats = vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
        return units

    def _stretch(self, ideal: Floats) -> Floats:
        squared: Floats = (ideal**2).sum(axis=-1, keepdims=True) / self.half_diagonal_px**2
        return 1 + self.distortion * squared


def fov_for_focal(width: int, focal_px: float) -> float:
    """The ``fov_deg`` of a camera with this ``focal_px``."""
    return math.degrees(2 * math.atan(width / 2 / focal_px))
