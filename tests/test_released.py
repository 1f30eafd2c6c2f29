"""A program that follows a release's manual keeps working: the names, arguments and options are all there.

Each folder of ``samples`` is a release. Its ``.txt`` files hold the examples of each page of its manual that
changed, which ``test_docs.py`` runs. Its ``public.json`` lists what that manual shows. An argument there has
a ``*`` before it if it is given as a keyword, and a ``=`` after it if it is optional; ``null`` means that no
call is shown.
"""

import inspect
import json
import re
from importlib import import_module
from pathlib import Path

import pytest

import starfold
from starfold.cli.main import main


def released(part, *, only_filled=False):
    return [
        pytest.param(name, value, id=f"{file.parent.name}-{name}")
        for file in sorted(Path(__file__).parent.glob("samples/*/public.json"))
        for name, value in json.loads(file.read_text(encoding="utf-8"))[part].items()
        if value or not only_filled
    ]


def help_options(run, capsys):
    with pytest.raises(SystemExit):
        run()
    return set(re.findall(r"(?<![\w-])--?[a-z][a-z-]*", capsys.readouterr().out))


@pytest.mark.parametrize(("path", "names"), released("modules"))
def test_each_name_takes_the_arguments_that_it_did(path, names):
    for name, shown in names.items():
        thing, *member = name.split(".")
        thing = getattr(import_module(path), thing)
        if member and member[0] not in getattr(thing, "__dataclass_fields__", ()):
            thing = getattr(thing, member[0])
        if shown is not None:
            signature = inspect.signature(thing)
            in_order = [each.strip("=") for each in shown if each[0] != "*"]
            assert list(signature.parameters)[: len(in_order)] == in_order, name
            signature.bind(*in_order, **{each.strip("*="): 0 for each in shown if each[0] == "*"})
            signature.bind(**{each.strip("*"): 0 for each in shown if each[-1] != "="})


@pytest.mark.parametrize(("command", "options"), released("commands"))
def test_each_command_takes_the_options_that_it_did(command, options, capsys):
    assert set(options) <= help_options(lambda: main([command, "--help"]), capsys)


@pytest.mark.parametrize(("path", "_"), released("programs"))
def test_each_program_starts_its_main(path, _):
    program = import_module(path)
    inspect.signature(program.main).bind()
    assert re.search(r'\nif __name__ == "__main__":\n.*\bmain\(\)', inspect.getsource(program))


@pytest.mark.parametrize(("path", "options"), released("programs", only_filled=True))
def test_each_program_takes_the_options_that_it_did(path, options, capsys, monkeypatch):
    monkeypatch.setattr("sys.argv", [path, "--help"])
    assert set(options) <= help_options(import_module(path).main, capsys)


def test_the_manual_lists_every_export():
    page = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    row = re.search(r"^\| `starfold` \|(.*)", page, re.MULTILINE)[1]
    assert re.findall(r"`(\w+)`", row) == starfold.__all__
