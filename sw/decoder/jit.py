"""Compile the decoder with numba, and keep the result in the user's cache.

Every function stays callable from Python. With ``NUMBA_DISABLE_JIT=1`` nothing is compiled, and the same
source runs as the slow reference decoder.

numba notices a change only to a kernel's own file, and trusts whatever it finds on disk. So the folder is
named after all of the decoder's source, and its files are checked against a manifest before they are used.
"""

import json
import os
import shutil
import sys
import time
import zlib
from collections.abc import Callable
from contextlib import suppress
from datetime import timedelta
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

from starfold.errors import InputError
from starfold.support.cache import cache_folder
from starfold.support.storage import atomic

_Function = TypeVar("_Function", bound=Callable[..., object])

#: The values of numba's ``NUMBA_*`` variables, which its type hints lack.
_SETTINGS: Any = numba.config
IS_COMPILED = not _SETTINGS.DISABLE_JIT
# All of fast math but the promise that no value is NaN or infinite, which the kernels' guards rely on.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "arcp", "nsz"}}
#: Other builds of the kernels that are kept, for other installations. One in use today is always kept.
_SPARE_BUILDS = 2


def build_name(source: Path) -> str:
    """What the kernels depend on. numba compiles again for another Python, place or time stamp."""
    files = [(path, path.stat().st_mtime_ns, path.read_bytes()) for path in sorted(source.rglob("*.py"))]
    stamp = zlib.crc32(ascii((files, _SETTINGS.BOUNDSCHECK)).encode())
    return f"{stamp:08x}-{sys.implementation.cache_tag}-numba{numba.__version__}"


_FOLDER = cache_folder(f"kernels/{build_name(Path(__file__).resolve().parent)}")
_MANIFEST = _FOLDER / "manifest.json"


def kernel(function: _Function) -> _Function:
    """A step that is always compiled: on its first call, or from the cache."""
    if not IS_COMPILED:
        return np.errstate(all="ignore")(function)
    # numba picks a function's cache folder here, so other users of numba keep theirs.
    theirs, _SETTINGS.CACHE_DIR = _SETTINGS.CACHE_DIR, str(_FOLDER)
    try:
        return cast(_Function, numba.njit(cache=True, **_OPTIONS)(function))
    finally:
        _SETTINGS.CACHE_DIR = theirs


def part(function: _Function) -> _Function:
    """A helper that is compiled into the kernels that call it. Called from Python, it runs as written."""
    return register_jitable(forceinline=False, **_OPTIONS)(function)


def inline(function: _Function) -> _Function:
    """A ``part`` of an inner loop, which is copied into its callers."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)


def record(floats: str, integers: str = "", flags: str = "") -> np.dtype[Any]:
    """A type with these fields, which plain Python reads as attributes, just as compiled code does."""
    kinds = (floats, float), (integers, np.int32), (flags, bool)
    fields = [(name, kind) for names, kind in kinds for name in names.split()]
    return np.dtype((np.record, np.dtype(fields, align=True)))


def discard_damaged() -> bool:
    """Delete cached kernels that the manifest does not vouch for. True if it vouches for all of them."""
    expected, found = _manifest(), _checksums()
    for name, checksum in found.items():
        if expected.get(name) != checksum:
            with suppress(OSError):
                (_FOLDER / name).unlink()
    return bool(found) and found == expected


def seal() -> None:
    """Vouch for the kernels that are now in the cache."""
    found = _checksums()
    if found != _manifest():
        with suppress(InputError), atomic(_MANIFEST) as scratch:
            scratch.write_text(json.dumps(found))


def prune() -> None:
    """Mark this build as used, and delete those that were used longest ago. Another run may do the same."""
    with suppress(OSError):
        os.utime(_FOLDER)
        used = {path: path.stat().st_mtime for path in _FOLDER.parent.glob("*-numba*") if path != _FOLDER}
        for path in sorted(used, key=used.__getitem__, reverse=True)[_SPARE_BUILDS:]:
            if time.time() - used[path] > timedelta(days=1).total_seconds():
                shutil.rmtree(path, ignore_errors=True)


def _manifest() -> dict[str, int]:
    try:
        return dict(json.loads(_MANIFEST.read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def _checksums() -> dict[str, int]:
    checksums = {}
    for path in _FOLDER.glob("*/*.nb[ic]"):
        with suppress(OSError):
            checksums[str(path.relative_to(_FOLDER))] = zlib.crc32(path.read_bytes())
    return checksums
