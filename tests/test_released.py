"""A program written for a release keeps working: its imports, names, arguments and options are all there.

Each folder of ``samples`` is a release. ``python tests/test_released.py`` prints the ``public.json`` of the
starfold that is installed, for the folder of a new one.
"""

import argparse
import dataclasses
import inspect
import json
import pkgutil
import re
from enum import Enum
from importlib import import_module
from pathlib import Path

import pytest

import starfold
from starfold.cli.main import COMMANDS, main

MODULES = ("reference", "geometry", "gating", "packet", "hdl.core", "sim.optics")
PACKAGES = ("scheme", "baselines")


def released(part):
    files = sorted(Path(__file__).parent.glob("samples/*/public.json"))
    return [
        pytest.param(name, value, id=f"{file.parent.name}-{name}")
        for file in files
        for name, value in json.loads(file.read_text(encoding="utf-8"))[part].items()
    ]


def arguments(thing):
    """Each argument's name, after a ``*`` if it is a keyword only, and before a ``=`` if it is optional."""
    if not callable(thing) or isinstance(thing, type(Enum)):
        return []
    try:
        parameters = inspect.signature(thing).parameters.values()
    except ValueError:
        return []
    return [
        "*" * (each.kind is each.KEYWORD_ONLY) + each.name + "=" * (each.default is not each.empty)
        for each in parameters
        if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    ]


def describe(name, thing):
    """The arguments of a thing, and of each member if it is a class."""
    found = {name: arguments(thing)}
    if inspect.isclass(thing):
        ours = [base for base in thing.__mro__ if base.__module__.startswith("starfold")]
        members = {member for base in ours for member in vars(base)}
        members |= (
            {field.name for field in dataclasses.fields(thing)} if dataclasses.is_dataclass(thing) else set()
        )
        for member in sorted(member for member in members if not member.startswith("_")):
            found[f"{name}.{member}"] = arguments(getattr(thing, member, None))
    return found


def describe_module(path, names):
    module = import_module(path)
    return {key: value for name in names for key, value in describe(name, getattr(module, name)).items()}


def help_options(run, capsys):
    with pytest.raises(SystemExit):
        run()
    return set(re.findall(r"(?<![\w-])--?[a-z][a-z-]*", capsys.readouterr().out))


@pytest.mark.parametrize(("path", "names"), released("modules"))
def test_each_name_takes_the_arguments_that_it_did(path, names):
    today = describe_module(path, [name for name in names if "." not in name])
    assert names.keys() <= today.keys()
    for name, old in names.items():
        new = today[name]
        in_order = [[each.strip("=") for each in both if each[0] != "*"] for both in (old, new)]
        assert in_order[0] == in_order[1][: len(in_order[0])], name
        assert {each.strip("*=") for each in old} <= {each.strip("*=") for each in new}, name
        needed = [{each.strip("*") for each in both if each[-1] != "="} for both in (old, new)]
        assert needed[1] <= needed[0], name


@pytest.mark.parametrize(("command", "options"), released("commands"))
def test_each_command_takes_the_options_that_it_did(command, options, capsys):
    assert set(options) <= help_options(lambda: main([command, "--help"]), capsys)


@pytest.mark.parametrize(("path", "options"), released("programs"))
def test_each_program_takes_the_options_that_it_did(path, options, capsys, monkeypatch):
    run = import_module(path).main
    monkeypatch.setattr("sys.argv", [path, "--help"])
    assert not options or set(options) <= help_options(run, capsys)


def test_the_manual_lists_every_export():
    page = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    row = re.search(r"^\| `starfold` \|(.*)", page, re.MULTILINE)[1]
    assert re.findall(r"`(\w+)`", row) == starfold.__all__


def snapshot():
    def source(path):
        return inspect.getsource(import_module(path))

    def inside(package):
        return [f"{package}.{each.name}" for each in pkgutil.iter_modules(import_module(package).__path__)]

    def options(command):
        parser = argparse.ArgumentParser(add_help=False)
        import_module(f"starfold.cli.commands.{command}").configure(parser)
        return sorted(parser._option_string_actions)

    paths = [f"starfold.{name}" for name in MODULES] + [
        path for name in PACKAGES for path in inside(f"starfold.{name}")
    ]
    defined = re.compile(r"^(?:def |class |(?=\w+(?:: [^=\n]+)? = ))([A-Za-z]\w*)", re.MULTILINE)
    names = {"starfold": starfold.__all__} | {path: defined.findall(source(path)) for path in paths}
    option = re.compile(r'add(?:_argument)?\(\s*(?:"-\w", )?"(--[a-z-]+)"')
    programs = [path for path in inside("starfold.sim") if path.endswith(("_benchmark", ".proofs"))]
    return {
        "modules": {path: describe_module(path, each) for path, each in names.items()},
        "commands": {command: options(command) for command in COMMANDS},
        "programs": {path: option.findall(source(path)) for path in programs},
    }


if __name__ == "__main__":
    print(re.sub(r"\n {4,}(?=\"[^\"]*\",?\n)|\n +(?=\])", "", json.dumps(snapshot(), indent=2)))
