"""Compile the decoder's kernels with numba, and keep them in the user's cache.

numba notices a change only to a kernel's own file, and trusts whatever it finds on disk. So the folder is
named after all of the decoder's source, and its files are checked against a manifest before they are used.
"""

import json
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from starfold.errors import InputError
from starfold.support.cache import cache_folder
from starfold.support.storage import atomic

_Function = TypeVar("_Function", bound=Callable[..., object])

# numba's type hints lack its settings and some of its options.
_numba: Any = numba

# All of fast math but the promise that no value is NaN or infinite, which the kernels' guards rely on.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}

# numba compiles again for another Python, place or time stamp, so each gets a folder and a progress bar.
_FILES = sorted(Path(__file__).resolve().parent.rglob("*.py"))
_STAMP = zlib.crc32(ascii([(path, path.stat().st_mtime_ns, path.read_bytes()) for path in _FILES]).encode())
_FOLDER = cache_folder(f"kernels/{_STAMP:08x}-{sys.implementation.cache_tag}-numba{numba.__version__}")
_MANIFEST = _FOLDER / "manifest.json"


def kernel(function: _Function) -> _Function:
    """Compile a function on its first call, or load it from the cache."""
    # numba picks a function's cache folder here, so other users of numba keep theirs.
    theirs, _numba.config.CACHE_DIR = _numba.config.CACHE_DIR, str(_FOLDER)
    try:
        return cast(_Function, numba.njit(cache=True, error_model="numpy", fastmath=_FAST_MATH)(function))
    finally:
        _numba.config.CACHE_DIR = theirs


def inline(function: _Function) -> _Function:
    """Compile a small function, which makes no arrays, into the kernels that call it."""
    # Without _nrt, numba counts references to each array argument, atomically, on every call.
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return cast(_Function, _numba.njit(error_model="numpy", fastmath=_FAST_MATH, **options)(function))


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
