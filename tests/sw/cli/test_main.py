import shlex
import signal
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

from starfold.cli import options
from starfold.cli.main import COMMANDS, main

SAMPLE = Path(__file__).parents[1] / "samples" / "v1.sfm"
COMMAND = [sys.executable, "-m", "starfold.cli"]


@pytest.mark.parametrize("command", COMMANDS)
def test_every_help_has_an_example(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    example = import_module(f"starfold.cli.commands.{command}").EXAMPLE
    assert shlex.split(example)[:2] == ["starfold", command]
    assert example in capsys.readouterr().out


def test_help_loads_nothing_heavy():
    code = (
        "import atexit, sys; from starfold.cli.main import main\n"
        "atexit.register(lambda: print({'numpy', 'amaranth', 'numba'} & set(sys.modules))); main(['--help'])"
    )
    out = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert all(f"starfold {command}" in out for command in COMMANDS)
    assert out.endswith("set()\n")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "COMMAND"),
        ("slove", "invalid choice"),
        ("solve", "INPUT"),
        ("solve a.png --fvo 3", "--fvo"),
        ("solve a.png --fov 0", "--fov: '0' is not a number between 0 and 180"),
        ("solve a.png --fov nan", "--fov"),
        ("solve a.png --fov 11,4", "'11,4' is not a number"),
        ("solve a.png --time-limit inf", "--time-limit"),
        ("solve a.png --date 31/03/2025", "not a date"),
        ("solve a.png --json --csv", "not allowed"),
        ("solve a.png --moduli ''", "not a list of moduli"),
        ("solve a.png --csv --no-gate --threshold 9", "--threshold sets the gate"),
        ("solve a.png --plot a.png", "already reads or writes"),
        ("solve a.png --plot a.docx", "a plot needs a name"),
        ("solve a.png --camera c.toml", "c.toml: cannot read it"),
        ("solve a.png --dark d.png", "d.png: cannot read it"),
        ("solve 'two\nlines.png'", r"two\nlines.png: cannot read it"),
        ("fold a.png -o a.txt", "must end in .sfm or .npz"),
        ("fold a.png b.png -o a.npz", "holds one frame"),
        ("fold a.png -o absent/a.sfm", "no folder absent"),
        ("export a.sfm -o a.npz --frame -1", "--frame"),
        ("render -o a.jpg", "16 bits"),
        ("render -o a.png --size 800", "not a size"),
        ("render -o a.png --size 20000x20", "beyond the limits"),
        ("render -o a.png --ra 3", "both --ra and --dec"),
        ("render -o a.png --ra 3 --dec 91", "from -90 to 90"),
        ("demo --seed -1", "--seed"),
        ("demo --moduli 26,30", "not coprime"),
    ],
)
def test_bad_usage_is_one_line_and_status_2(starfold, tmp_path, line, cause):
    result = starfold(*shlex.split(line))
    assert (result.status, result.out, result.err.count("\n")) == (2, "", 1)
    assert cause in result.err
    assert not list(tmp_path.iterdir())


def test_options_are_read_as_people_type_them():
    assert {options.size(text) for text in ("800X600", " 800 x 600", "800×600")} == {(800, 600)}
    assert {options.moduli(text) for text in ("26,31", "26, 31", "26 31", "(26, 31)")} == {(26, 31)}
    assert options.date("2025-03-31 23:00+01:00") == options.date("2025-03-31T22:00:00z")


def start(*arguments):
    return subprocess.Popen([*COMMAND, *arguments], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def test_a_closed_pipe_ends_the_command_quietly():
    with start("solve", "--csv", *[SAMPLE] * 50) as process:
        process.stdout.close()
        assert "Traceback" not in process.stderr.read()
        assert process.wait() == 141


def test_closed_streams_leave_the_status(starfold, monkeypatch):
    monkeypatch.setattr(sys, "stdout", None)
    monkeypatch.setattr(sys, "stderr", None)
    assert starfold("solve", "absent.png", "--csv").status == 2


def test_ctrl_c_is_one_line_and_leaves_no_file(starfold, monkeypatch, tmp_path):
    monkeypatch.setattr(
        "starfold.cli.inputs.picture_frames", lambda *_, **__: signal.default_int_handler(2, None)
    )
    result = starfold("fold", "a.png", "-o", "a.sfm")
    assert (result.status, result.err) == (130, "starfold: interrupted\n")
    assert not list(tmp_path.iterdir())
