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
    from starfold.lanes import Lane
    from starfold.measurement import Measurement
    from starfold.solution import Other, Reason, Solution, Spot, Star
    from starfold.spots.finder import find_spots
    from starfold.tracker import Tracker

__all__ = [
    "Camera",
    "InputError",
    "Lane",
    "Measurement",
    "Other",
    "Reason",
    "Solution",
    "Spot",
    "Star",
    "Tracker",
    "camera_from_opencv",
    "find_spots",
    "read_camera",
    "read_sfm",
]

_HOMES = {
    "Camera": "camera",
    "InputError": "errors",
    "Lane": "lanes",
    "Measurement": "measurement",
    "Other": "solution",
    "Reason": "solution",
    "Solution": "solution",
    "Spot": "solution",
    "Star": "solution",
    "Tracker": "tracker",
    "camera_from_opencv": "files.opencv",
    "find_spots": "spots.finder",
    "read_camera": "files.camera_file",
    "read_sfm": "files.recording",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'starfold' has no attribute {name!r}")
    return getattr(import_module(f"starfold.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*globals(), *__all__]
