"""Find the user's cache folder, or a stand-in if that cannot be written."""

import atexit
import os
import shutil
import stat
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

import platformdirs

from starfold.errors import InputError
from starfold.support.storage import atomic


def cache_folder(name: str) -> Path:
    """A writable folder under ``$STARFOLD_CACHE`` or the user's cache.

    If that is read-only, it is a folder in the system's temporary one, with a copy of whatever can be read.
    """
    folder = Path(os.environ.get("STARFOLD_CACHE") or platformdirs.user_cache_path("starfold")) / name
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        spare = _spare_cache(tempfile.gettempdir()) / name
        spare.mkdir(parents=True, exist_ok=True)
        with suppress(OSError, InputError):
            _copy_missing(folder, spare)
        return spare
    return folder


@cache
def _spare_cache(parent: str) -> Path:
    """The same folder in every run if it is ours alone, since a cache holds code. Else one for this run."""
    with suppress(OSError, AttributeError):
        folder = Path(parent, f"starfold-cache-{os.getuid()}")
        folder.mkdir(0o700, exist_ok=True)
        found = folder.lstat()
        if stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not found.st_mode & 0o077:
            return folder
    folder = Path(tempfile.mkdtemp(prefix="starfold-", dir=parent))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def _copy_missing(source: Path, target: Path) -> None:
    for path in source.rglob("*"):
        copy = target / path.relative_to(source)
        if path.is_file() and not copy.exists():
            copy.parent.mkdir(parents=True, exist_ok=True)
            with atomic(copy) as scratch:
                shutil.copy(path, scratch)
