"""Read a small text file as an editor or Windows saved it."""

import io
from pathlib import Path

import webencodings

from starfold.errors import InputError

_LONGEST = 1 << 20


def read_text(path: Path, kind: str) -> str:
    """The text, with plain line ends. Call it inside ``storage.reading``.

    ``kind`` is what the file should be, such as "a camera file".
    """
    with path.open("rb") as file:
        data = file.read(_LONGEST + 1)
    if len(data) > _LONGEST:
        raise InputError(f"it is too long for {kind}")
    # A byte-order mark overrules UTF-8. Keys and numbers are ASCII, so a code page garbles only comments.
    text, _ = webencodings.decode(data, "utf-8", errors="replace")
    if "\0" in text:
        raise InputError(f"it is not {kind}, which is text in UTF-8, or in UTF-16 with a byte-order mark")
    return io.StringIO(text, newline=None).read()
