"""The files of this package that a simulator's model is made from."""

import re
from functools import cache
from importlib import import_module
from pathlib import Path

#: Where each package is. In a checkout the first three do not lie inside the last.
FOLDERS = {
    name: Path(str(import_module(name).__file__)).parent
    for name in ("starfold.hdl", "starfold.sim", "starfold.constraints", "starfold")
}
_IMPORT = re.compile(
    r"^ *(?:from (starfold[\w.]*) import (\([^)]*\)|.*)|import (starfold[\w.]+))", re.MULTILINE
)


@cache
def origins() -> list[Path]:
    """The gateware at any depth, all that it imports, and the engines with their drivers."""
    found: set[Path] = set()
    fresh = _files(FOLDERS["starfold.hdl"])
    while fresh:
        found |= fresh
        fresh = {path for each in fresh if each.suffix == ".py" for path in _imported(each)} - found
    return sorted(found | _files(FOLDERS["starfold.sim"] / "engines"))


def _files(folder: Path) -> set[Path]:
    return {path for path in folder.rglob("[!.]*") if path.is_file() and path.suffix != ".pyc"}


def _imported(path: Path) -> set[Path]:
    modules = []
    for package, members, module in _IMPORT.findall(path.read_text(encoding="utf-8")):
        modules += [module or package, *(f"{package}.{member}" for member in re.findall(r"\w+", members))]
    # The top package's own file only gathers the public API, which would bring in the decoder.
    places = [_place(module) for module in modules if module != "starfold"]
    return {file for at in places for file in (at / "__init__.py", Path(f"{at}.py")) if file.is_file()}


def _place(module: str) -> Path:
    package = next(name for name in FOLDERS if f"{module}.".startswith(f"{name}."))
    return FOLDERS[package].joinpath(*module.removeprefix(package).split("."))
