"""A compressive star tracker: from folded pixels to an attitude.

The names in ``__all__`` are the public API. They load on first use, which keeps ``starfold --help`` quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from starfold.camera import Camera
    from starfold.errors import InputError
    from starfold.files.camera_file import read_camera
    from starfold.files.opencv import camera_from_opencv
    from starfold.files.recording import read_sfm
    from starfold.measurement import Measurement
    from starfold.solution import Reason, Solution, Star
    from starfold.tracker import Tracker

__all__ = [
    "Camera",
    "InputError",
    "Measurement",
    "Reason",
    "Solution",
    "Star",
    "Tracker",
    "camera_from_opencv",
    "read_camera",
    "read_sfm",
]

_HOMES = {
    "Camera": "camera",
    "InputError": "errors",
    "Measurement": "measurement",
    "Reason": "solution",
    "Solution": "solution",
    "Star": "solution",
    "Tracker": "tracker",
    "camera_from_opencv": "files.opencv",
    "read_camera": "files.camera_file",
    "read_sfm": "files.recording",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'starfold' has no attribute {name!r}")
    return getattr(import_module(f"starfold.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*globals(), *__all__]
