import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

from starfold import InputError
from starfold.files.pictures import read_picture, write_picture
from starfold.files.plots import save
from starfold.support.outputs import check_folder, check_outputs
from starfold.support.seals import LIST, Kind, is_sealed, remembered, sealed, write_folder

PACKET = b"\xc0SFM\x01 and its sums\xc0"


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def is_replaceable(name, kind):
    try:
        check_outputs([(Path(name), kind)], overwrite=False)
    except InputError as error:
        assert "--overwrite" in str(error)
        check_outputs([(Path(name), kind)], overwrite=True)
        return False
    return True


def write_text(name, kind):
    with sealed(Path(name), kind) as scratch:
        scratch.write_text(f"// {kind.blank}\nmodule top;\nendmodule\n")


@pytest.mark.parametrize(
    ("output", "cause"),
    [
        ("in.png", "already reads or writes"),
        ("folder/../in.png", "already reads or writes"),
        ("hard.png", "already reads or writes"),
        ("other.png", "already reads or writes"),
        ("folder", "is a folder"),
        ("absent/out.png", "no folder absent"),
    ],
)
def test_a_bad_output_is_refused_even_with_overwrite(output, cause):
    Path("folder").mkdir()
    Path("in.png").touch()
    os.link("in.png", "hard.png")
    check_outputs([(Path("other.png"), Kind.PLOT), (None, None)], ["in.png", None], overwrite=True)
    with pytest.raises(InputError, match=cause):
        check_outputs([(Path("other.png"), Kind.PLOT), (Path(output), Kind.PLOT)], ["in.png"], overwrite=True)


def test_an_empty_file_or_a_device_holds_nothing_to_lose():
    Path("empty").touch()
    assert is_replaceable("empty", None) and is_replaceable(os.devnull, None)


def test_a_sealed_file_gives_way_only_to_its_own_kind_wherever_it_is_copied():
    write_text("top.v", Kind.VERILOG)
    Path("copy.v").write_bytes(Path("top.v").read_bytes().replace(b"\n", b"\r\n"))
    assert [kind for kind in (*Kind, None) if is_replaceable("copy.v", kind)] == [Kind.VERILOG]


@pytest.mark.parametrize("edit", ["// mine\n{}", "{}// mine\n", "{0}{0}"])
def test_an_edit_breaks_the_seal(edit):
    write_text("top.v", Kind.VERILOG)
    Path("top.v").write_text(edit.format(Path("top.v").read_text()))
    assert not is_replaceable("top.v", Kind.VERILOG)


@pytest.mark.parametrize("suffix", ["PNG", "jpg", "svg", "pdf"])
def test_each_format_of_plot_is_sealed(suffix):
    save(Figure((1, 1)), path := Path(f"plot.{suffix}"), "title")
    assert is_sealed(path, Kind.PLOT)
    if suffix in ("PNG", "jpg"):
        with Image.open(path) as image:
            image.verify()


@pytest.mark.parametrize("suffix", ["png", "tif", "fits", "pgm", "npy"])
def test_a_render_is_sealed_and_a_snapshot_is_not(suffix):
    counts = np.arange(600).reshape(20, 30)
    for kind in (Kind.RENDER, None):
        write_picture(path := Path(f"sky.{suffix}"), counts, 10.0, kind=kind)
        assert is_sealed(path, Kind.RENDER) == bool(kind)
        assert np.array_equal(read_picture(path).counts, counts)


def test_a_recording_is_a_fold_only_if_fold_has_written_those_bytes(monkeypatch):
    monkeypatch.setenv("STARFOLD_CACHE", "cache")
    with remembered(Path("fold.sfm")) as scratch:
        scratch.write_bytes(2 * PACKET)
    for content, is_fold in ((2 * PACKET, True), (PACKET, False), (3 * PACKET, False)):
        Path("night.sfm").write_bytes(content)
        assert is_replaceable("night.sfm", Kind.FOLD) == is_fold


def test_a_folder_keeps_what_was_edited_or_never_written():
    folder, names = Path("new/out"), ["a.bin", "sub/b.c", "gone"]
    check_folder(folder, names, overwrite=False)
    write_folder(folder, dict.fromkeys(names, b"first"))
    write_folder(folder, {"a.bin": b"second", "gone": None})
    folder = Path(shutil.move(folder, "moved"))
    check_folder(folder, names, overwrite=False)
    assert sorted(os.listdir(folder)) == ["a.bin", LIST, "sub"]
    for name in (*names[::-1], LIST):
        (folder / name).write_text("mine")
        with pytest.raises(InputError, match=f"{name}: it exists"):
            check_folder(folder, [name] if name in names else [], overwrite=False)
    check_folder(folder, names, overwrite=True)


def test_a_folder_that_was_left_half_written_can_be_written_again(monkeypatch):
    write_folder(Path("out"), {"a": b"first", "b": b"first"})
    replace = Path.replace
    monkeypatch.setattr(Path, "replace", lambda old, new: 1 / (new.name != "b") and replace(old, new))
    with pytest.raises(ZeroDivisionError):
        write_folder(Path("out"), {"a": b"second", "b": b"second"})
    assert [Path("out", name).read_text() for name in "ab"] == ["second", "first"]
    check_folder(Path("out"), "ab", overwrite=False)
