"""Write the onboard decoder, with one camera's index, as a folder to add to a firmware project."""

from collections.abc import Iterable
from pathlib import Path
from string import Template

from starfold.errors import InputError
from starfold.geometry import format_moduli
from starfold.onboard import library
from starfold.onboard.index import Index
from starfold.support.storage import atomic, check_outputs

_BYTES_A_LINE = 24
_HEADER = Template("""\
/* The index of one camera, for $folds. Written by `starfold onboard`.
 * Its stars are from Gaia DR3 (ESA/Gaia/DPAC, CC BY-SA 3.0 IGO). */
#ifndef STARFOLD_INDEX_H
#define STARFOLD_INDEX_H

#include "starfold.h"

/* The bytes of memory that starfold_open needs with this index. */
#define STARFOLD_MEMORY STARFOLD_MEMORY_BYTES($sums, $gated)

extern const uint8_t starfold_index[$size];

#endif
""")


def describe(index: Index) -> str:
    return f"{'gated' if index.gated else 'linear'} folds at moduli {format_moduli(index.moduli)}"


def write(folder: Path, index: Index, inputs: Iterable[Path] = ()) -> None:
    """Write the sources, the index as C and as bytes, a CMake file and the example. Other files stay."""
    files = {
        path.relative_to(library.FOLDER): path.read_bytes()
        for pattern in ("*.[ch]", "CMakeLists.txt", "example/*.c")
        for path in library.FOLDER.glob(pattern)
    }
    header = _HEADER.substitute(
        folds=describe(index), sums=index.sums, gated=int(index.gated), size=len(index.data)
    )
    files[Path("starfold_index.h")] = header.encode()
    files[Path("starfold_index.c")] = _as_c(index.data).encode()
    files[Path("starfold_index.bin")] = index.data
    _refuse_foreign_project(folder)
    try:
        (folder / "example").mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot make the folder: {error.strerror}") from error
    check_outputs([folder / name for name in files], inputs)
    # The header marks the folder as ours, so it goes first.
    for name in sorted(files, key=lambda name: name.name != "starfold.h"):
        with atomic(folder / name) as scratch:
            scratch.write_bytes(files[name])


def _refuse_foreign_project(folder: Path) -> None:
    """Names such as CMakeLists.txt and index.c may well be the user's own."""
    ours = (path.relative_to(library.FOLDER) for path in sorted(library.FOLDER.rglob("[!.]*.*")))
    taken = next((name for name in ours if (folder / name).exists()), None)
    if taken and not (folder / "starfold.h").exists():
        raise InputError(f"{folder / taken}: this would be replaced; choose a folder of the decoder's own")


def _as_c(data: bytes) -> str:
    lines = (",".join(map(str, data[k : k + _BYTES_A_LINE])) for k in range(0, len(data), _BYTES_A_LINE))
    body = ",\n".join(lines)
    return f'#include "starfold_index.h"\n\nconst uint8_t starfold_index[{len(data)}] = {{\n{body}\n}};\n'
