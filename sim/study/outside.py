"""A user's own decoder in a study, named as ``MODULE:FUNCTION``."""

import pkgutil
import reprlib
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from starfold.camera import Camera
from starfold.errors import InputError
from starfold.measurement import Measurement
from starfold.sky import attitude
from starfold.solution import Solution


def is_outside(name: str) -> bool:
    return ":" in name


@cache
def load(name: str) -> Callable[[Measurement, Camera], object]:
    """The module may also be in the working folder, as with ``python -m``."""
    if "" not in sys.path:
        sys.path.append("")
    try:
        function = pkgutil.resolve_name(name)
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot import the decoder {name}: {type(error).__name__}: {error}") from error
    if not callable(function):
        raise InputError(f"the decoder {name} is not a function; name one as MODULE:FUNCTION")
    return function  # type: ignore[no-any-return]


def solve(name: str, camera: Camera, measurement: Measurement) -> Solution:
    """The function gets folds of its own, since the other decoders get the same measurement."""
    copy = replace(measurement, folds=tuple(fold.copy() for fold in measurement.folds))
    function = load(name)
    try:
        found = function(copy, camera)
    except (Exception, SystemExit) as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        raise InputError(
            f"the decoder {name}, called with a measurement and a camera, raised {type(error).__name__}: "
            f"{error} ({Path(place.filename).name}, line {place.lineno})"
        ) from error
    with suppress(TypeError, ValueError):
        if found is None or isinstance(found, Solution):
            return found or Solution()
        numbers = np.asarray(found, float)
        if (
            numbers.shape == (3, 3)
            and np.allclose(numbers @ numbers.T, np.eye(3), atol=1e-3)
            and np.linalg.det(numbers) > 0
        ):
            return Solution(matrix=numbers)
        if numbers.shape == (4,) and 0 < np.linalg.norm(numbers) < np.inf:
            return Solution(matrix=attitude.from_quaternion(numbers))
    raise InputError(
        f"the decoder {name} must return a Solution, a quaternion (w, x, y, z), a rotation matrix or None, "
        f"not {' '.join(reprlib.repr(found).split())}"
    )
