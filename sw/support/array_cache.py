"""Keep slow-to-build arrays in the user's cache."""

import zipfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from starfold.errors import InputError
from starfold.support.arrays import Array
from starfold.support.cache import cache_folder
from starfold.support.storage import atomic, reading

#: Room for the indexes of about thirty cameras.
_MOST_BYTES = 10**9


def cached_arrays(name: str, build: Callable[[], Sequence[Array]]) -> Sequence[Array]:
    """What ``build`` returns, from the cache if it is whole there. ``name`` holds ``-v`` and a version."""
    path = cache_folder("arrays") / f"{name}.npz"
    with suppress(InputError), reading(path), zipfile.ZipFile(path) as archive:
        if archive.testzip() is None:
            count = int(np.lib.format.read_array(archive.open("count.npy")))
            return [np.lib.format.read_array(archive.open(f"arr_{k}.npy")) for k in range(count)]
    arrays = build()
    _make_room(path.parent, sum(array.nbytes for array in arrays))
    with suppress(InputError), atomic(path) as scratch:
        np.savez(scratch, *arrays, count=len(arrays))
    return arrays


def _make_room(folder: Path, needed: int) -> None:
    """Delete the entries that were read longest ago. Another run may be doing the same."""
    with suppress(OSError):
        entries = {path: path.stat() for path in folder.glob("*-v[0-9]*.npz")}
        for path in sorted(entries, key=lambda path: -entries[path].st_atime):
            needed += entries[path].st_size
            if needed > _MOST_BYTES:
                path.unlink(missing_ok=True)
