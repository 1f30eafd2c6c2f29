"""Read files with clear errors, and write them whole or not at all."""

import os
import shutil
import tempfile
import textwrap
import uuid
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from starfold.errors import InputError


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever goes wrong while reading ``path`` into an ``InputError`` that names it.

    Decoders meet a damaged file with warnings and with exceptions of every type, so all are caught.
    """
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except MemoryError as error:
        raise InputError(f"{path}: there is not enough memory to read it") from error
    except Exception as error:
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"{path}: cannot read it: {error.strerror}") from error
        detail = textwrap.shorten(str(error), 120) or type(error).__name__
        raise InputError(f"{path}: the file is damaged or cut off ({detail})") from error


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which replaces ``path`` if the block succeeds.

    A link is followed, and a device or a pipe is written to, so that neither is replaced by a file.
    """
    is_stream = os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)
    target = Path(os.path.realpath(path))
    scratch = Path(tempfile.gettempdir() if is_stream else target.parent, f".{uuid.uuid4().hex}{path.suffix}")
    try:
        yield scratch
        if is_stream:
            with scratch.open("rb") as source, path.open("wb") as sink:
                shutil.copyfileobj(source, sink)
        else:
            scratch.replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror or error}") from error
    finally:
        with suppress(OSError):
            scratch.unlink()
