"""Refuse, before any work, to write where that would fail, or destroy what cannot be made again."""

import os
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

from starfold.errors import InputError
from starfold.support.seals import LIST, Kind, is_listed, is_sealed

Inputs = Iterable[str | Path | None]


def check_outputs(
    outputs: Iterable[tuple[Path | None, Kind | None]], inputs: Inputs = (), *, overwrite: bool
) -> None:
    """Each output may replace only a sealed file of its own kind. A recording or a snapshot has no kind.

    ``overwrite`` lets it replace any file but an input or another output.
    """
    taken = list(inputs)
    for path, kind in outputs:
        if path:
            if not os.path.isdir(path.parent):
                raise InputError(f"{path}: cannot write it: there is no folder {path.parent}")
            _check(path, taken, overwrite, partial(is_sealed, path, kind) if kind else lambda: False)
            taken.append(path)


def check_folder(folder: Path, names: Iterable[str], inputs: Inputs = (), *, overwrite: bool) -> None:
    """The same for the files that ``write_folder`` will write or remove. The folder need not exist."""
    taken = list(inputs)
    for name in names:
        _check(folder / name, taken, overwrite, partial(is_listed, folder, name))
    _check(folder / LIST, taken, overwrite, partial(is_sealed, folder / LIST, Kind.LIST))


def is_same_file(one: str | Path, other: str | Path) -> bool:
    try:
        return os.path.samefile(one, other)
    except OSError:
        return os.path.realpath(one) == os.path.realpath(other)


def _check(path: Path, taken: Inputs, overwrite: bool, is_derived: Callable[[], bool]) -> None:
    if os.path.isdir(path):
        raise InputError(f"{path}: cannot write it: it is a folder")
    nearest = next(each for each in (path, *path.parents) if os.path.exists(each))
    if nearest != path and not os.path.isdir(nearest):
        raise InputError(f"{path}: cannot write it: {nearest} is not a folder")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"{path}: cannot write it: it is read-only, or its folder is")
    if any(other and is_same_file(path, other) for other in taken):
        raise InputError(f"{path}: this command already reads or writes that file; choose another name")
    if not overwrite and os.path.isfile(path) and os.path.getsize(path) and not is_derived():
        raise InputError(
            f"{path}: it exists, and this command could not make it again; "
            "choose another name, or give --overwrite to replace it"
        )
