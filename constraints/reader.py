"""Read a board's constraints from its file here, or from a user's copy."""

import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from starfold.errors import InputError
from starfold.support.storage import reading
from starfold.support.text_file import read_text

_SIGNALS = ("pclk", "href", "vsync", "xclk")
#: The pins that only a build with a sensor uses, and that a file may leave out.
_CONTROL = ("scl", "sda", "reset_n")


@dataclass(frozen=True)
class Constraints:
    """The clocks, and the camera's pins: one for each of ``pins``, and ``data`` from the top bit down.

    Where the pins of ``control`` are in use, ``data`` passes over them.
    """

    path: Path
    system_mhz: float
    camera_mhz: float
    pins: dict[str, str]
    data: tuple[str, ...]
    attributes: dict[str, str | int]
    control: dict[str, str]


def packaged(stem: str) -> Path:
    """The file that comes with starfold."""
    return Path(__file__).with_name(f"{stem}.toml")


def read_constraints(path: Path) -> Constraints:
    with reading(path):
        try:
            table = tomllib.loads(read_text(path, "a constraints file"))
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"it is not valid TOML: {error}") from error
        clocks, camera = _values(table, "the file", clocks=dict, camera=dict)
        rates = _values(clocks, "[clocks]", system_mhz=int | float, camera_mhz=int | float)
        control = {name: camera.pop(name) for name in _CONTROL if name in camera}
        _values(control, "[camera]", **dict.fromkeys(control, str | int))
        *pins, data, attributes = _values(
            camera, "[camera]", **dict.fromkeys(_SIGNALS, str | int), data=list, attributes=dict
        )
        if not all(1 <= rate <= 1000 for rate in rates):
            raise InputError("a clock must be from 1 to 1000 MHz")
        if not all(isinstance(value, str | int) for value in attributes.values()):
            raise InputError("an attribute must be text or a whole number")
    named = dict(zip(_SIGNALS, map(str, pins), strict=True))
    control = {name: str(pin) for name, pin in control.items()}
    return Constraints(
        path, float(rates[0]), float(rates[1]), named, tuple(map(str, data)), attributes, control
    )


def _values(table: dict[str, Any], where: str, **kinds: Any) -> list[Any]:
    """The values of exactly these keys."""
    for key in table:
        if key not in kinds:
            raise InputError(f"{where} has the unknown key {key!r}; the keys are {', '.join(kinds)}")
    for key, kind in kinds.items():
        if key not in table:
            raise InputError(f"{where} lacks the key {key!r}")
        if not isinstance(table[key], kind):
            raise InputError(f"{where} has a value of the wrong kind for {key!r}: {table[key]!r}")
    return [table[key] for key in kinds]
