"""What would drop out of a wheel, or out of the pins, without any other test noticing."""

import re
import tomllib
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
SETTINGS = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
SETUPTOOLS = SETTINGS["tool"]["setuptools"]


def test_every_source_file_goes_into_the_wheel():
    patterns = ["*.py", *SETUPTOOLS["package-data"]["*"]]
    packages = set()
    for package, folder in SETUPTOOLS["package-dir"].items():
        for path in (ROOT / folder).rglob("[!.]*"):
            if path.is_file() and "__pycache__" not in path.parts:
                assert any(map(path.match, patterns)), f"no package-data pattern matches {path}"
                packages.add(".".join([package, *path.parent.relative_to(ROOT / folder).parts]))
    assert packages == set(SETUPTOOLS["packages"])


def test_every_dependency_is_pinned_to_a_version_that_it_allows():
    lines = re.findall(r"^[^#\s].*", (ROOT / "pins.txt").read_text(encoding="utf-8"), re.MULTILINE)
    pins = [re.fullmatch(r"([a-z0-9-]+)==([\w.]+)(?: ; [^/]+)?", line).groups() for line in lines]
    project = SETTINGS["project"]
    for group in (project["dependencies"], *project["optional-dependencies"].values()):
        for wanted in map(Requirement, group):
            if wanted.name != "starfold":
                versions = [pin for name, pin in pins if name == canonicalize_name(wanted.name)]
                assert any(pin in wanted.specifier for pin in versions), f"run `make pins` for {wanted}"
