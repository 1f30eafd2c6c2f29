"""With ``NUMBA_DISABLE_JIT=1`` the same source runs as plain Python. That needs a process of its own."""

import math
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from numba.extending import is_jitted

from starfold import Tracker
from starfold.decoder.fit import rounds
from starfold.sim.tables import chi2


def solve_all(frames):
    solutions = []
    for told, measurement, near in frames:
        solutions.append(Tracker(told, time_limit_s=math.inf).solve(measurement, near))
    return solutions


@pytest.mark.parametrize("gate", ["area", None])
def test_plain_python_gives_the_attitudes_that_compiled_code_does(take, regressions, gate):
    takes = take(1, gate), take(1, gate, (1, -1.5, 0))
    frames = [(taken.shot.told, taken.measurement, None) for taken in takes]
    frames.append((*frames[0][:2], takes[0].solve()))
    for name in ("doubled", "rolling shutter") if gate else ("detector off, solved",):
        frames.append(regressions[name][:3])
    command, environment = [sys.executable, "-P", __file__], os.environ | {"NUMBA_DISABLE_JIT": "1"}
    run = subprocess.run(command, input=pickle.dumps(frames), env=environment, capture_output=True)
    assert run.returncode == 0 and not run.stderr, run.stderr.decode()
    plain, compiled = pickle.loads(run.stdout), solve_all(frames)
    assert sum(each.solved for each in compiled) == 4
    for ours, theirs in zip(plain, compiled, strict=True):
        assert (ours.reason_code, ours.found_by, ours.spots) == (
            theirs.reason_code,
            theirs.found_by,
            theirs.spots,
        )
        if ours.solved:
            # That is a tenth of a deviation. Compiled sums round otherwise, which can break a tie.
            assert chi2(ours.matrix, ours.covariance, theirs.matrix) < 1e-2
            assert np.diag(ours.covariance) == pytest.approx(np.diag(theirs.covariance), rel=0.01)


if __name__ == "__main__":
    assert not is_jitted(rounds.refine)
    sys.stdout.buffer.write(pickle.dumps(solve_all(pickle.load(sys.stdin.buffer))))
