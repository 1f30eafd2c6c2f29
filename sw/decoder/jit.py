"""Compile the decoder's kernels with numba, and keep them in the user's cache.

numba notices a change only to a kernel's own file, and trusts whatever it finds on disk. So the folder is
named after all of the decoder's source, and its files are checked against a manifest before they are used.

This module uses numba's ``_nrt`` option, its ``CACHE_DIR`` setting and ``get_overload``, none of which is
public. So pyproject.toml bounds numba's version, and tests check that they still act. compiler/ has more.
"""

import json
import os
import shutil
import sys
import time
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import partial, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from starfold.decoder.compiler.pipelines import LinkOnly, QuickCall
from starfold.errors import InputError
from starfold.support.cache import cache_folder
from starfold.support.storage import atomic

_Function = TypeVar("_Function", bound=Callable[..., object])

# numba's type hints lack its settings and some of its options.
_numba: Any = numba

# All of fast math but the promise that no value is NaN or infinite, which the kernels' guards rely on.
_OPTIONS = {
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    "no_cfunc_wrapper": True,
}
_OF_PART = {"no_cpython_wrapper": True, "pipeline_class": LinkOnly, **_OPTIONS}
#: Other builds of the kernels that are kept, for other installations. One in use today is always kept.
_SPARE_BUILDS, _IN_USE_S = 2, 24 * 3600


def build_name(source: Path) -> str:
    """What the kernels depend on. numba compiles again for another Python, place or time stamp."""
    files = [(path, path.stat().st_mtime_ns, path.read_bytes()) for path in sorted(source.rglob("*.py"))]
    stamp = zlib.crc32(ascii((files, _numba.config.BOUNDSCHECK)).encode())
    return f"{stamp:08x}-{sys.implementation.cache_tag}-numba{numba.__version__}"


_FOLDER = cache_folder(f"kernels/{build_name(Path(__file__).resolve().parent)}")
_MANIFEST = _FOLDER / "manifest.json"


#: Each kernel's compiler, and the function that its callers hold.
KERNELS: list[tuple[Any, Any]] = []


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls, and only Python: on its first call, or from the cache."""
    # numba picks a function's cache folder here, so other users of numba keep theirs.
    theirs, _numba.config.CACHE_DIR = _numba.config.CACHE_DIR, str(_FOLDER)
    try:
        dispatcher = _numba.njit(cache=True, pipeline_class=QuickCall, **_OPTIONS)(function)
    finally:
        _numba.config.CACHE_DIR = theirs
    KERNELS.append((dispatcher, wraps(function)(partial(dispatcher))))
    return cast(_Function, KERNELS[-1][1])


def fix_types() -> None:
    """Enter each kernel directly from now on, trusting that its arguments keep the types that they had.

    Working out the types of nested tuples takes a tenth of a solve. A build with bounds checks still does.
    """
    for dispatcher, held in KERNELS:
        if len(dispatcher.signatures) == 1 and not _numba.config.BOUNDSCHECK:
            held.__setstate__((dispatcher.get_overload(dispatcher.signatures[0]), (), None, vars(held)))


def part(function: _Function, **options: bool) -> _Function:
    """Compile a function that only kernels call. Python must not: it has no wrapper for that."""
    return cast(_Function, _numba.njit(**_OF_PART, **options)(function))


def routine(function: _Function) -> _Function:
    """A ``part`` that makes no arrays, and so need not count references to those that it is given."""
    return part(function, _nrt=False)


def inline(function: _Function) -> _Function:
    """A ``routine`` small enough to be copied into its callers."""
    return part(function, _nrt=False, forceinline=True)


def shared(function: _Function) -> _Function:
    """A ``routine`` that Python may call too, and then runs as it is written."""
    register_jitable(_nrt=False, forceinline=True, **_OF_PART)(function)
    return function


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
            if time.time() - used[path] > _IN_USE_S:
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
