"""Read a small text file as an editor, Windows or a word processor saved it."""

import codecs
import re
import unicodedata
from pathlib import Path

from starfold.errors import InputError

_LONGEST = 1 << 20
#: UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
}


def read_text(path: Path, kind: str) -> str:
    """The text, with plain quotes, minus signs and line ends. Call it inside ``storage.reading``.

    ``kind`` is what the file should be, such as "a camera file".
    """
    with path.open("rb") as file:
        data = file.read(_LONGEST + 1)
    if len(data) > _LONGEST:
        raise InputError(f"it is too long for {kind}")
    encoding = next((name for marks, name in _MARKS.items() if data.startswith(marks)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    # Keys and numbers are ASCII, so a legacy code page can garble only a comment.
    text = unicodedata.normalize("NFKC", data.decode(encoding, errors="replace"))
    if "\0" in text:
        raise InputError(f"it is not {kind}, which is text")
    text = text.translate(str.maketrans("−“”‘’", "-\"\"''", "\ufeff\u200b\x1a"))
    return re.sub(r"\r+\n|\r", "\n", text)
