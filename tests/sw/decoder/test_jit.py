import os
import pickle
import re
import subprocess
import sys
import time
from pathlib import Path

import numba
import pytest
from numba.extending import is_jitted

from starfold import Tracker
from starfold.decoder import jit, robust, warm_up
from starfold.measurement import flip_rows

DAY_S = 24 * 3600


@pytest.fixture
def kernels(tmp_path, monkeypatch):
    monkeypatch.setattr(jit, "_FOLDER", tmp_path)
    monkeypatch.setattr(jit, "_MANIFEST", tmp_path / "manifest.json")
    (tmp_path / "decoder").mkdir()
    for name in ("fit.nbi", "fit.1.nbc"):
        (tmp_path / "decoder" / name).write_text(name)
    jit.seal()
    return tmp_path / "decoder"


def test_a_damaged_kernel_is_discarded_and_the_others_stay(kernels):
    assert jit.discard_damaged()
    (kernels / "fit.1.nbc").write_text("torn")
    assert not jit.discard_damaged()
    assert [path.name for path in kernels.iterdir()] == ["fit.nbi"]


def test_a_kernel_compiled_into_a_whole_cache_is_kept_for_the_next_run(kernels, monkeypatch):
    monkeypatch.setattr(warm_up, "_steps", lambda: ([lambda: (kernels / "fit.2.nbc").write_text("new")], []))
    monkeypatch.setattr(jit, "prune", lambda: None)
    warm_up.warm_up.__wrapped__()
    assert jit.discard_damaged()
    assert (kernels / "fit.2.nbc").exists()


def doubled(value):
    return 2 * value


def test_a_kernel_is_cached_in_our_folder_and_numbas_setting_is_put_back(tmp_path, monkeypatch):
    monkeypatch.setattr(jit, "_FOLDER", tmp_path)
    theirs = numba.config.CACHE_DIR
    assert jit.kernel(doubled)(2) == 4
    assert theirs == numba.config.CACHE_DIR
    assert sorted(name.rsplit(".")[-1] for name in jit._checksums()) == ["nbc", "nbi"]


def test_a_part_runs_as_python_and_inside_a_kernel():
    assert robust.clamp(3.0, 2.0) == numba.njit(lambda value: robust.clamp(value, 2.0))(3.0) == 2.0


def test_only_the_public_names_of_numba_are_imported():
    source = "".join(path.read_text(encoding="utf-8") for path in Path(jit.__file__).parent.rglob("*.py"))
    imported = set(re.findall(r"^(?:from|import) (numba\S*)", source, re.MULTILINE))
    assert imported == {"numba", "numba.extending"} and "_nrt" not in source


def test_an_edit_in_a_subfolder_changes_the_build(tmp_path):
    source = tmp_path / "fit" / "rounds.py"
    source.parent.mkdir()
    names = []
    for text in ("ROUNDS = 1", "ROUNDS = 1", "ROUNDS = 2"):
        source.write_text(text)
        os.utime(source, (0, 0))
        names.append(jit.build_name(tmp_path))
    assert names[0] == names[1] != names[2]


@pytest.mark.parametrize(
    ("ages_days", "kept"), [((2, 3, 4, 5), (2, 3)), ((0.1, 0.2, 0.9, 1.1), (0.1, 0.2, 0.9))]
)
def test_pruning_keeps_this_build_two_spares_and_those_used_today(tmp_path, monkeypatch, ages_days, kept):
    folders = {f"{age}-numba": age for age in ages_days} | {"this-numba": 99, "no build": 99}
    for name, age in folders.items():
        (tmp_path / name / "decoder").mkdir(parents=True)
        os.utime(tmp_path / name, (time.time() - age * DAY_S,) * 2)
    monkeypatch.setattr(jit, "_FOLDER", tmp_path / "this-numba")
    jit.prune()
    assert set(os.listdir(tmp_path)) == {"this-numba", "no build", *(f"{age}-numba" for age in kept)}
    assert time.time() - (tmp_path / "this-numba").stat().st_mtime < DAY_S


def test_no_solve_needs_a_kernel_that_was_not_warmed_up(take, regressions):
    # Other tests may have called kernels in this process, so a new one solves the frames.
    takes = [take(1, None), take(1), take(1, None, (1, -1.5, 0)), take(1, rate=(2, -3, 0))]
    takes += [take(1, defocus_px=3), take(1, rate=(0, 3, 0), readout_s=0.03), take(1, "row", (0, 4, 0))]
    takes += [take(1, None, distortion=-0.03)]
    others = [(case.told, case.measurement) for case in regressions.values()]
    frames = pickle.dumps([(taken.shot.told, taken.measurement) for taken in takes] + others)
    run = subprocess.run([sys.executable, "-P", __file__], input=frames, capture_output=True)
    assert run.returncode == 0, run.stderr.decode()


def signatures():
    """Of every kernel that is compiled or loaded."""
    modules = [module for name, module in sys.modules.items() if name.startswith("starfold.decoder")]
    functions = {each for module in modules for each in vars(module).values() if is_jitted(each)}
    return {(each.__qualname__, str(each.signatures)) for each in functions}


if __name__ == "__main__":
    warm_up.warm_up()
    warmed = signatures()
    for told, measurement in pickle.load(sys.stdin.buffer):
        tracker = Tracker(told, time_limit_s=0.2)
        tracker.solve(measurement, near=tracker.solve(measurement))
        tracker.solve(flip_rows(measurement))
    assert warmed and signatures() == warmed, signatures() - warmed
