import sys

import numpy as np

from starfold.sim import optics_benchmark, spots_benchmark


def test_calibration_turns_refusals_into_right_attitudes():
    tallies = optics_benchmark.run(1, 2, 1, time_limit_s=0.3)
    assert tallies["unequal and misaligned lanes, not calibrated"].counts == {"unsolved": 2}
    assert tallies["unequal and misaligned lanes, calibrated"].counts == {"right": 2}


def test_a_spot_that_is_a_little_off_is_neither_found_nor_false():
    truth, given = np.array([[0, 0], [9, 9], [20, 0]]), np.array([[0.2, 0], [9.5, 9], [50, 50]])
    assert spots_benchmark.score(truth, given) == {"wanted": 3, "given": 3, "found": 1, "false": 1}


def test_the_curve_is_printed_and_drawn(monkeypatch, capsys, tmp_path):
    monkeypatch.setattr(spots_benchmark, "COUNTS", (5,))
    monkeypatch.setattr(sys, "argv", ["", "--beads", "5", "--scenes", "1", "--plot", str(tmp_path / "a.png")])
    spots_benchmark.main()
    assert "| 5 | 154 | 100.0%, 0.0% |" in capsys.readouterr().out and (tmp_path / "a.png").exists()
