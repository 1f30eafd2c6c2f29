"""A camera from an OpenCV calibration: its numbers, or the YAML, XML or JSON that it or ROS saved."""

import math
import warnings
from itertools import islice
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pyjson5
import yaml
from numpy.typing import ArrayLike

from starfold.camera import Camera, fov_for_focal
from starfold.errors import InputError
from starfold.geometry import check_size
from starfold.support.arrays import Floats

#: The keys that programs use, in lower case and without underscores.
_MATRIX = ("cameramatrix", "intrinsicmatrix", "intrinsicsmatrix", "intrinsic", "intrinsics", "mtx", "k")
_ENDINGS = ("coefficients", "coefficient", "coeffs", "coeff", "coefs", "coef", "")
_COEFFICIENTS = (*(start + end for start in ("distortion", "dist") for end in _ENDINGS), "d")
_SIZE = ("imagesize", "resolution", "size")
_FISHEYES = ("1", "true", "equidistant", "fisheye")
#: No list that we read is nearly this long, and YAML's aliases can make one endless.
_MOST_NUMBERS = 100
#: Radial terms beyond the second are absorbed into the others. A miss above the first of these is worth a
#: warning, and one above the second would lose stars.
_CLOSE_PX, _TOO_FAR_PX = 0.05, 2.0


def camera_from_opencv(
    camera_matrix: ArrayLike, coefficients: ArrayLike, *, width: int, height: int
) -> Camera:
    """Take what ``cv2.calibrateCamera`` returns. It warns if it can only come near that model."""
    camera, miss_px = convert(camera_matrix, coefficients, width, height)
    if remark := caveat(miss_px):
        warnings.warn(remark, stacklevel=2)
    return camera


def caveat(miss_px: float) -> str | None:
    if miss_px <= _CLOSE_PX:
        return None
    return (
        f"two radial terms follow OpenCV's to within {miss_px:.2g} px; "
        "for an exact match, calibrate with CALIB_FIX_K3, or refine the camera with starfold calibrate"
    )


def parse(text: str) -> tuple[Camera, float]:
    """The camera in a file's text, and the most by which it misses the file's model, in pixels."""
    table = _load(text)
    while (
        isinstance(table, dict) and len(table) == 1 and isinstance(inner := next(iter(table.values())), dict)
    ):
        table = inner
    if (matrix := _numbers(table, *_MATRIX)) is None:
        raise InputError(
            "it is neither a camera file, with lines such as fov_deg = 11.4, "
            "nor one camera's OpenCV calibration, with a camera_matrix"
        )
    models = [_entry(table, name)[1] for name in ("fisheyemodel", "distortionmodel")]
    if any(isinstance(model, str | int) and str(model).lower() in _FISHEYES for model in models):
        raise InputError("it is a fisheye's calibration, which no pinhole describes")
    if (coefficients := _numbers(table, *_COEFFICIENTS)) is None:
        raise InputError("the OpenCV calibration lacks distortion_coefficients")
    return convert(matrix, coefficients, *_size(table))


def convert(
    camera_matrix: ArrayLike, coefficients: ArrayLike, width: int, height: int
) -> tuple[Camera, float]:
    """As ``parse``, from the numbers."""
    check_size(width, height)
    try:
        matrix, terms = (
            np.array([] if each is None else each, float).ravel() for each in (camera_matrix, coefficients)
        )
    except (TypeError, ValueError) as error:
        raise InputError(f"an OpenCV calibration must hold numbers ({error})") from error
    is_matrix = (
        len(matrix) == 9 and np.isfinite(matrix).all() and matrix[[3, 6, 7, 8]].tolist() == [0, 0, 0, 1]
    )
    if not is_matrix or min(matrix[[0, 4]]) <= 0:
        raise InputError(
            "the camera matrix must be [[fx, 0, cx], [0, fy, cy], [0, 0, 1]], with fx and fy above 0"
        )
    if len(terms) not in (0, 4, 5, 8, 12, 14) or not np.isfinite(terms).all():
        raise InputError(f"OpenCV's distortion is 4, 5, 8, 12 or 14 finite numbers, not these {len(terms)}")
    fx, skew, cx, _, fy, cy = matrix[:6].tolist()
    if terms[8:].any() or abs(skew) * height / 2 / fy > _CLOSE_PX:
        raise InputError("the calibration has skew, a thin prism or a tilted sensor; calibrate without those")
    terms = np.pad(terms, (0, 14 - len(terms)))
    corner = math.hypot((max(cx, width - 1 - cx) + 0.5) / fx, (max(cy, height - 1 - cy) + 0.5) / fy)
    (gain, first, second), miss = _two_terms(terms[[0, 1, 4]], terms[5:8], corner)
    if not miss * fx <= _TOO_FAR_PX:
        raise InputError(
            f"two radial terms cannot follow the calibration's to within {_TOO_FAR_PX:g} px; "
            "calibrate with CALIB_FIX_K3"
        )
    # OpenCV's terms are of a ray's tangent, and ours of its distance from the axis in half-diagonals.
    tangent = math.hypot(width, height) / 2 / (gain * fx)
    camera = Camera(
        width,
        height,
        fov_for_focal(width, gain * fx),
        distortion=first / gain * tangent**2,
        distortion2=second / gain * tangent**4,
        axis_x_px=cx - (width - 1) / 2,
        axis_y_px=cy - (height - 1) / 2,
        aspect=fx / fy,
        tangential_x=float(terms[3]) / gain * tangent,
        tangential_y=float(terms[2]) / gain * tangent,
    )
    return camera, miss * fx


def _two_terms(above: Floats, below: Floats, corner: float) -> tuple[list[float], float]:
    """The weights of r, r³ and r⁵ that best follow a ratio of polynomials to the corner, and their miss."""
    if not above[2] and not below.any():
        return [1.0, *above[:2].tolist()], 0.0

    def image(radii: Floats) -> Floats:
        powers = radii[:, None] ** [2, 4, 6]
        return np.asarray(radii * (1 + powers @ above) / (1 + powers @ below))

    radii = np.linspace(0, 2 * corner, 2000)
    with np.errstate(all="ignore"):
        seen = np.nan_to_num(image(radii))
        farthest = radii[np.argmax(seen >= min(corner, seen.max()))]
        # At Chebyshev's points, least squares come near to the least worst miss.
        radii = farthest * np.cos(np.linspace(0, math.pi / 2, 100))
        seen, basis = np.nan_to_num(image(radii)), radii[:, None] ** [1, 3, 5]
    weights = np.linalg.lstsq(basis, seen)[0]
    return weights.tolist(), float(abs(basis @ weights - seen).max())


def _load(text: str) -> Any:
    """Nested dictionaries and lists, whose numbers may still be text."""
    try:
        if text.lstrip().startswith("<"):
            return _from_xml(ElementTree.fromstring(text.lstrip()))
        if text.lstrip().startswith(("{", "/")):
            # OpenCV writes comments in its JSON.
            return pyjson5.decode(text)
        # Up to version 4 it starts with a line that is not YAML. The base loader acts on no tag.
        return next(yaml.load_all(text.replace("%YAML:", "#", 1), yaml.BaseLoader), None)
    except (ElementTree.ParseError, pyjson5.Json5Exception, yaml.YAMLError) as error:
        detail = error.message if isinstance(error, pyjson5.Json5Exception) else str(error)
        raise InputError(f"it is not valid YAML, XML or JSON: {' '.join(str(detail).split())}") from error


def _from_xml(element: ElementTree.Element) -> Any:
    """OpenCV names the items of a list ``_``."""
    if element.find("_") is not None:
        return [_from_xml(child) for child in element]
    return {child.tag: _from_xml(child) for child in element} or (element.text or "").strip()


def _size(table: Any) -> tuple[int, int]:
    nested = _entry(table, *_SIZE)[1]
    if isinstance(nested, dict) and "data" not in nested:
        table = nested
    size = _numbers(table, *_SIZE) or [
        side for name in ("width", "height") for side in _numbers(table, f"image{name}", name) or ()
    ]
    if len(size) != 2 or not all(side.is_integer() for side in size):
        raise InputError("the OpenCV calibration lacks the picture's size; add image_width and image_height")
    return int(size[0]), int(size[1])


def _entry(table: Any, *names: str) -> tuple[str, Any]:
    """The key and the value of the first of these names that the table has."""
    keys = {key.lower().replace("_", ""): key for key in table} if isinstance(table, dict) else {}
    return next(((keys[name], table[keys[name]]) for name in names if name in keys), ("", None))


def _numbers(table: Any, *names: str) -> list[float] | None:
    """The numbers of a scalar, a list, a list of rows, or a matrix with its ``data``."""
    key, value = _entry(table, *names)
    if not key:
        return None
    if isinstance(value, dict):
        value = _entry(value, "data")[1]
    rows = value.split() if isinstance(value, str) else value if isinstance(value, list) else [value]
    items = (item for row in rows for item in (row if isinstance(row, list) else [row]))
    try:
        return [float(item) for item in islice(items, _MOST_NUMBERS)]
    except (TypeError, ValueError) as error:
        raise InputError(f"{key} must hold plain numbers") from error
