"""A measurement as a NumPy ``.npz`` file: ``width``, ``height`` and one ``fold_<p>`` for each modulus."""

import math
import re
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from starfold.errors import InputError
from starfold.files.readers.npy import read_array_header
from starfold.gating import AREA, ROW
from starfold.geometry import check_moduli, check_size
from starfold.measurement import Measurement
from starfold.support.arrays import Array
from starfold.support.seals import Kind, sealed
from starfold.support.storage import reading

VERSION = 1
#: In the order of their codes. Gated folds with no code are from before the area gate.
_KINDS = (ROW, AREA)


def write_npz(path: Path, measurement: Measurement) -> None:
    arrays: dict[str, Any] = {f"fold_{len(fold)}": fold for fold in measurement.folds}
    arrays |= {"width": measurement.width, "height": measurement.height}
    if measurement.gate_kind:
        arrays["gate_kind"] = _KINDS.index(measurement.gate_kind)
    with sealed(path, Kind.FOLD) as scratch:
        with scratch.open("wb") as file:
            np.savez(file, **arrays, gated=measurement.gated, version=VERSION)
        with zipfile.ZipFile(scratch, "a") as archive:
            archive.comment = Kind.FOLD.blank.encode()


def read_npz(path: Path) -> Measurement:
    """Read the keys that we know, each only after its header has been checked. Others are never opened."""
    with reading(path), zipfile.ZipFile(path) as archive:
        keys = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
        if "version" in keys and (version := _whole_number(archive, "version")) > VERSION:
            raise InputError(f"it has format version {version}; upgrade starfold to read it")
        folds = {key: int(key[5:]) for key in keys if re.fullmatch(r"fold_[0-9]{1,9}", key)}
        missing = [key for key in ("width", "height") if key not in keys] + ([] if folds else ["fold_<p>"])
        if missing:
            raise InputError(
                f"it lacks {', '.join(missing)}; an .npz holds width, height and fold_<p>, "
                "and a picture goes in an .npy"
            )
        width, height = _whole_number(archive, "width"), _whole_number(archive, "height")
        check_size(width, height)
        check_moduli(tuple(folds.values()), width, height)
        gated = "gated" in keys and bool(_whole_number(archive, "gated"))
        kind = _whole_number(archive, "gate_kind") if gated and "gate_kind" in keys else 0
        if kind not in range(len(_KINDS)):
            raise InputError(f"gate_kind must be 0 for the row gate or 1 for the area gate, not {kind}")
        arrays = tuple(_array(archive, key, (p, p)) for key, p in folds.items())
        return Measurement(arrays, width, height, gated, gate_kind=_KINDS[kind] if gated else None)


def _array(archive: zipfile.ZipFile, key: str, shape: tuple[int, ...]) -> Array:
    # zipfile unpacks bzip2 and LZMA without a limit, however little is asked of it.
    if archive.getinfo(f"{key}.npy").compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{key} is not packed as NumPy packs it; save it with numpy.savez_compressed")
    with archive.open(f"{key}.npy") as file:
        found, dtype, *_ = read_array_header(file)
        if dtype.kind not in "biuf":
            raise InputError(f"{key} must hold integers or floats, not {dtype}")
        if found != shape and (shape or math.prod(found) != 1):
            wanted = f"have the shape {shape}" if shape else "be one number"
            raise InputError(f"{key} must {wanted}, but has the shape {found}")
        file.seek(0)
        return np.lib.format.read_array(file, allow_pickle=False)


def _whole_number(archive: zipfile.ZipFile, key: str) -> int:
    value = _array(archive, key, ()).item()
    if not float(value).is_integer():
        raise InputError(f"{key} must be a whole number, not {value}")
    return int(value)
