import csv
import importlib
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
from PIL import Image

from starfold.sim.study import trial, workers
from starfold.sim.study.decoders import DECODERS

STUDY = ["study", "--decoders", "starfold,srgf-tuned,ssmp", "--noise", "0,400", "--scenes", "4"]


def table(folder):
    with (Path(folder) / "results.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def trials(folder):
    """All that must not depend on where or when a trial ran."""
    rows = map(json.loads, (Path(folder) / "trials.jsonl").read_text().splitlines()[1:])
    return sorted(json.dumps({k: v for k, v in row.items() if not k.endswith("_ms")}) for row in rows)


def test_a_study_writes_its_table_and_plots(starfold):
    outcome = starfold(*STUDY, "-o", "new/folder", "--moduli", "26,31", "49, 50", "--jobs", 1)
    assert outcome.status == 0
    assert outcome.err == ""
    rows = table("new/folder")
    assert list(rows[0])[:6] == ["decoder", "moduli", "noise", "solved", "wrong", "median_ms"]
    assert len(rows) == len(outcome.out.splitlines()) - 1 == 12
    solved = {(row["decoder"], row["moduli"], row["noise"]): int(row["solved"]) for row in rows}
    assert solved["starfold", "26,31", "0"] == solved["ssmp", "49,50", "0"] == 4
    assert solved["ssmp", "26,31", "400"] < 4
    for row in rows:
        assert row["wrong"] == "0"
        assert float(row["rate_low"]) <= int(row["solved"]) / 4 <= float(row["rate_high"])
        assert 0 < float(row["median_ms_low"]) <= float(row["median_ms"]) <= float(row["median_ms_high"])
    for name in ("solve_rate.png", "time.png"):
        with Image.open(Path("new/folder") / name) as picture:
            assert picture.width > 400


def test_one_job_all_cores_and_dask_give_identical_trials(starfold):
    distributed = pytest.importorskip("distributed", reason="the dask extra is not installed")
    assert starfold(*STUDY, "-o", "one", "--jobs", 1).status == 0
    assert starfold(*STUDY, "-o", "all").status == 0
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        host="127.0.0.1",
        scheduler_kwargs=scheduler,
        dashboard_address=None,
    ) as cluster:
        assert starfold(*STUDY, "-o", "dask", "--dask", cluster.scheduler_address).status == 0
        assert cluster.scheduler.n_tasks >= 24
    assert len(trials("one")) == 24
    assert trials("one") == trials("all") == trials("dask")


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_study_resumes_with_nothing_lost(starfold, stop):
    study = ["study", "--decoders", "srgf-tuned", "--noise", "150", "--jobs", "1", "-o"]
    journal = Path("cut/trials.jsonl")
    launch = "import signal, sys; signal.signal(signal.SIGINT, signal.default_int_handler); "
    launch += "from starfold.cli.main import main; sys.exit(main())"
    command = [sys.executable, "-c", launch, *study, "cut", "--scenes", "10000"]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
        while process.poll() is None and not (journal.exists() and journal.read_text().count("\n") > 3):
            time.sleep(0.005)
        process.send_signal(stop)
        message = process.communicate()[1]
    saved = journal.read_text()
    scenes = saved.count("\n") + 3
    if stop == signal.SIGINT:
        assert process.returncode == 130 and b"resumes" in message and b"Traceback" not in message
        assert int(table("cut")[0]["scenes"]) >= 3
    for folder in ("cut", "whole"):
        assert starfold(*study, folder, "--scenes", scenes).status == 0
    assert journal.read_text().startswith(saved)
    assert trials("cut") == trials("whole")


def test_only_damaged_and_new_trials_run_again(starfold, monkeypatch):
    study = ["study", "-o", "out", "--decoders", "srgf", "--noise", "0", "--jobs", 1, "--scenes"]
    starfold(*study, 4)
    lines = Path("out/trials.jsonl").read_bytes().splitlines(keepends=True)
    Path("out/trials.jsonl").write_bytes(b"".join([*lines[:2], b"\xff\x00[]\n", lines[3], lines[4][:-20]]))
    ran, run = [], trial.run
    monkeypatch.setattr(trial, "run", lambda *task: ran.append(task[-1]) or run(*task))
    for scenes in (5, 5, 2):
        assert starfold(*study, scenes).status == 0
        assert table("out")[0]["scenes"] == str(scenes)
    assert ran == [1, 3, 4]
    changed = starfold(*study, 5, "--smear", 2)
    assert changed.status == 2 and "smear_px 0.0, not 2.0" in changed.err


def test_a_journal_of_version_1_is_still_resumed(starfold, monkeypatch):
    shutil.copy(Path(__file__).parents[2] / "samples" / "v1-trials.jsonl", "trials.jsonl")
    monkeypatch.delattr(trial, "_decode")
    assert starfold("study", "-o", ".", "--decoders", "ssmp", "--noise", 0, "--scenes", 3).status == 0
    (row,) = table(".")
    assert (row["moduli"], row["solved"], row["wrong"], row["median_ms"]) == ("26,31", "1", "1", "12")


def test_the_gates_kind_is_a_condition_of_the_study(starfold):
    study = ["study", "-o", ".", "--decoders", "srgf", "--noise", 5, "--scenes", 1, "--jobs", 1]
    assert "only the gated sensor has a gate" in starfold(*study, "--gate-kind", "area").err
    study += ["--sensors", "gated"]
    assert starfold(*study, "--gate-kind", "row").status == starfold(*study).status == 0
    assert "its trials have gate_kind row, not area" in starfold(*study, "--gate-kind", "area").err


def test_a_study_that_could_not_start_does_not_claim_its_folder(starfold):
    study = ["study", "-o", "out", "--scenes", 1, "--noise", 0, "--jobs", 1]
    assert starfold(*study, "--decoders", "starfold", "--fov", 0.01).status == 2
    assert starfold(*study, "--decoders", "srgf").status == 0


def test_every_decoder_runs_and_is_in_the_help(starfold, capfd):
    camera = ["--size", "200x150", "--fov", 20, "--zero-point", 3e5, "--moduli", "29,31,32"]
    study = ["study", "-o", "out", "--noise", 5, "--scenes", 2, "--jobs", 1, *camera]
    assert starfold(*study, "--decoders", ",".join(DECODERS)).status == 0
    solved = {row["decoder"]: int(row["solved"]) for row in table("out")}
    assert list(solved) == list(DECODERS)
    assert all(
        solved[name]
        for name in ("starfold", "onboard", "ssmp", "omp", "bp", "lasso", "ssmp-expander", "iht-expander")
    )
    with pytest.raises(SystemExit):
        starfold("study", "--help")
    words = "".join(capfd.readouterr().out.split())
    assert all(part in words for name in DECODERS for part in name.split("-"))


def test_sensors_differ_as_read_noise_says_they_should(starfold):
    faults = ["--background", 1, "--smear", 0.5, "--false-stars", 1, "--hot-pixels", 1e-5, "--sky", "paper"]
    faults += ["--throughput-error", 0.02, "--alignment-error", 0.05, "--step", 4]
    study = ["study", "-o", "out", "--decoders", "ssmp", "--moduli", "49,50,51", "--scenes", 3, "--jobs", 1]
    assert starfold(*study, "--sensors", "optical,digital,gated", "--noise", 150, *faults).status == 0
    solved = {row["sensor"]: int(row["solved"]) for row in table("out")}
    assert solved["digital"] == 0 and solved["optical"] >= 2 and solved["gated"] >= 2


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--decoders", "srgf,magic"], "no decoder 'magic'"),
        (["--decoders", ","], "decoders is empty"),
        (["--sensors", "film"], "no sensor 'film'"),
        (["--sensors", "gated", "--decoders", "ssmp-expander"], "ideal sensor"),
        (["--noise", "0,nan"], "'nan'"),
        (["--noise", "1e300"], "noise must be"),
        (["--scenes", "0"], "'0'"),
        (["--moduli", "26,32"], "not coprime"),
        (["--hot-pixels", "50"], "hot pixels must be from 0 to 1"),
        (["--throughput-error", "0.1"], "optical"),
    ],
)
def test_bad_options_are_named_before_anything_is_written(starfold, arguments, cause):
    outcome = starfold("study", "-o", "out", *arguments)
    assert (outcome.status, outcome.err.count("\n"), os.listdir()) == (2, 1, [])
    assert cause in outcome.err


def test_a_folder_that_cannot_be_used_is_left_alone(starfold):
    Path("trials.jsonl").write_text("mine")
    for folder, cause in ((".", "not a study's journal"), ("trials.jsonl", "is not a folder")):
        outcome = starfold("study", "-o", folder)
        assert outcome.status == 2 and cause in outcome.err
    assert Path("trials.jsonl").read_text() == "mine"


def test_a_table_is_replaced_unless_it_was_edited(starfold):
    line = "study", "-o", "out", "--decoders", "srgf", "--noise", 0, "--scenes", 1, "--jobs", 1
    assert starfold(*line).status == 0
    Path("out/starfold.seals").unlink()  # as in a study that is older than that list
    assert starfold(*line).status == starfold(*line).status == 0
    Path("out/results.csv").write_text("my notes")
    assert "results.csv: it exists" in starfold(*line).err
    assert starfold(*line, "--overwrite").status == 0


def test_an_absent_scheduler_or_package_is_named(starfold, monkeypatch):
    pytest.importorskip("distributed", reason="the dask extra is not installed")
    monkeypatch.setattr(workers, "_CONNECT_S", 0.5)
    study = ["study", "-o", "out", "--decoders", "bp", "--scenes", 1]
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        outcome = starfold(*study, "--dask", address)
        assert outcome.status == 2 and "cannot reach" in outcome.err
        for package, extra in (("distributed", "[dask]"), ("spgl1", "[study]"), ("joblib", "[study]")):
            monkeypatch.setitem(sys.modules, package, None)
            outcome = starfold(*study, "--dask", address)
            assert outcome.status == 2 and package in outcome.err and extra in outcome.err


MINE = """
import starfold
def Solve(measurement, camera):
    solution = starfold.Tracker(camera).solve(measurement)
    measurement.folds[0][:] = 0
    return solution
def matrix(measurement, camera): return Solve(measurement, camera).matrix
def north(measurement, camera): return 1, 0, 0, 0
def never(measurement, camera): return None
def words(measurement, camera): return "north"
def broken(measurement, camera): return 1 / 0
limit = 3
"""


@pytest.fixture
def mine(starfold):
    Path("Mine.py").write_text(MINE)
    importlib.invalidate_caches()
    return lambda names: starfold(
        "study", "-o", "s", "--decoders", names, "--noise", 0, "--scenes", 2, "--jobs", 1
    )


def test_a_users_own_decoders_are_judged_as_the_others_are(mine):
    assert mine("Mine:Solve,Mine:matrix,Mine:north,Mine:never,STARFOLD").status == 0
    counts = {row["decoder"]: (row["solved"], row["wrong"]) for row in table("s")}
    assert counts == {
        **dict.fromkeys(("Mine:Solve", "Mine:matrix", "starfold"), ("2", "0")),
        **{"Mine:north": ("0", "2"), "Mine:never": ("0", "0")},
    }


def test_the_workers_find_a_decoder_in_the_working_folder(mine):
    command = ["study", "-o", "s", "--decoders", "Mine:north", "--noise", "0", "--scenes", "2", "--jobs", "2"]
    subprocess.run([sys.executable, "-P", "-m", "starfold.cli", *command], check=True)
    assert table("s")[0]["wrong"] == "2"


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("absent:solve", "cannot import the decoder absent:solve: ModuleNotFoundError"),
        ("Mine:solve", "has no attribute 'solve'"),
        ("Mine.py:Solve", "cannot import the decoder"),
        ("Mine:limit", "is not a function"),
        ("Mine:words", "a rotation matrix or None, not 'north'"),
        ("Mine:broken", "raised ZeroDivisionError: division by zero (Mine.py, line 11)"),
    ],
)
def test_a_decoder_that_cannot_run_is_named(mine, name, message):
    outcome = mine(name)
    assert outcome.status == 2 and message in outcome.err and "Traceback" not in outcome.err
