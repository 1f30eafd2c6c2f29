"""The camera file: TOML with a ``version`` and the fields of ``Camera``, read as people type it."""

import dataclasses
import difflib
import re
import tomllib
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from starfold.camera import Camera
from starfold.errors import InputError
from starfold.files import opencv
from starfold.support.seals import Kind, sealed
from starfold.support.storage import reading
from starfold.support.text_file import read_text

VERSIONS = (1, 2)
#: How the first line of YAML, XML or JSON starts, and no line of a camera file.
_CALIBRATION = re.compile(r"[%{</]|---|[^=\[]*:")
_FIELDS = {field.name: field for field in dataclasses.fields(Camera)}
_KEYS = ("version", *_FIELDS)


def write_camera(path: Path, camera: Camera, deviations: Mapping[str, float] | None = None) -> None:
    """Each of the ``deviations`` goes beside its value as a comment."""
    values = {
        key: value for key, value in dataclasses.asdict(camera).items() if value != _FIELDS[key].default
    }
    lines = [f"# A camera for `starfold solve --camera`. {Kind.CAMERA.blank}", f"version = {VERSIONS[-1]}"]
    for key, value in values.items():
        remark = f"  # +- {deviations[key]:.2g}" if deviations and key in deviations else ""
        lines.append(f"{key} = {int(value) if _FIELDS[key].type is int else float(value)}{remark}")
    with sealed(path, Kind.CAMERA) as scratch:
        scratch.write_text("\n".join(lines) + "\n", encoding="utf-8")


def read_camera(path: str | Path) -> Camera:
    """Read a camera file, such as ``starfold calibrate`` writes, or a calibration that OpenCV saved."""
    camera, caveat = read_with_caveat(Path(path))
    if caveat:
        warnings.warn(caveat, stacklevel=2)
    return camera


def read_with_caveat(path: Path) -> tuple[Camera, str | None]:
    """The camera, and what to tell the user if it only comes near the file's model."""
    with reading(path):
        text = read_text(path, "a camera file")
        lines = (line.partition("#")[0].strip() for line in text.split("\n"))
        if not _CALIBRATION.match(next(filter(None, lines), "")):
            return _camera(_values(_parse(text))), None
        camera, miss_px = opencv.parse(text)
        caveat = opencv.caveat(miss_px)
        return camera, caveat and f"{path}: {caveat}"


def _camera(values: dict[str, Any]) -> Camera:
    if not values:
        raise InputError("the file is empty")
    version = values.pop("version", VERSIONS[-1])
    if version not in VERSIONS:
        raise InputError(f"version is {version!r}, and this starfold reads only versions 1 and 2")
    for key in values.keys() - _FIELDS.keys():
        close = difflib.get_close_matches(key, _KEYS, 1, cutoff=0.5)
        hint = f"did you mean {close[0]}?" if close else f"the keys are {', '.join(_KEYS)}"
        raise InputError(f"unknown key {key!r}; {hint}")
    for key, field in _FIELDS.items():
        if field.default is dataclasses.MISSING and key not in values:
            raise InputError(f"the key {key} is missing")
    return Camera(**values)


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text + "\n")
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        if not place:
            raise InputError(f"it is not valid TOML: {error}") from error
        line = text.split("\n")[int(place[1]) - 1].strip()[:60]
        is_repeat = "overwrite" in str(error)
        fault = "repeats a key" if is_repeat else "is not of the form key = number, such as fov_deg = 11.4"
        raise InputError(f"line {place[1]}, {line!a}, {fault}") from error


def _values(table: dict[str, Any]) -> dict[str, Any]:
    """The table with its keys in lower case, and with any ``[camera]`` heading taken away."""
    values: dict[str, Any] = {}
    for name, value in table.items():
        key = name.strip().lower()
        found = _values(value) if key == "camera" and isinstance(value, dict) else {key: _number(value)}
        for repeated in found.keys() & values.keys():
            raise InputError(f"the key {repeated} is given twice")
        values |= found
    return values


def _number(value: Any) -> Any:
    """Take ``"800"`` and ``800.0`` for 800. ``Camera`` names whatever is still wrong."""
    if isinstance(value, str):
        with suppress(ValueError):
            value = float(value)
    return int(value) if isinstance(value, float) and value.is_integer() else value
