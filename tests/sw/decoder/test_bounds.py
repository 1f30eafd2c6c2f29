"""Hostile folds must not lead a kernel outside an array, or to memory that it has not written.

Both need a process of their own, so the tests run this file as a program.
"""

import json
import math
import os
import platform
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from starfold import Camera, Measurement, Solution, Tracker, reference
from starfold.decoder import jit
from starfold.sim.scenes import flight

#: After the hostile frames come troubled skies in roomy folds, of which some are sure to be solved.
HOSTILE, FRAMES = 120, 129
#: A picture's width and height, and moduli: the least, roomy, three lanes twice, lopsided, tiny, and a strip.
DESIGNS = (
    (512, 384, (23, 24)),
    (512, 384, (61, 64)),
    (512, 384, (41, 43, 47)),
    (512, 384, (9, 11, 13)),
    (384, 512, (5, 103)),
    (6, 5, (2, 3)),
    (2000, 1, (45, 46)),
)


def blocks(rng, camera, moduli):
    """Folds that no picture has: noise or nothing, under blocks of any size, height and sign."""
    folds = [rng.normal(0, rng.choice([0, 1, 100]), (p, p)) for p in moduli]
    for fold in folds * 4:
        (top, left), (tall, wide) = rng.integers(0, len(fold), 2), rng.choice([1, 1, 2, 7, 200], 2)
        fold[top : top + tall, left : left + wide] += rng.choice([-1, 1, 1]) * 10 ** rng.uniform(0, 12)
    return folds


def shapes(rng, camera, moduli):
    """A picture of blobs and streaks, from points to ones longer than it, many of them on its edges."""
    y, x = np.ogrid[: camera.height, : camera.width]
    picture, angle = np.zeros((camera.height, camera.width)), rng.uniform(0, math.pi)
    sigma, length = rng.choice([0.2, 1, 4, 15]), rng.choice([0, 10, 100, 600])
    for at_x, at_y in rng.uniform(-0.2, 1.2, (12, 2)).clip(0, 1) * (camera.width - 1, camera.height - 1):
        turned = (x - at_x + 1j * (y - at_y)) * np.exp(1j * angle)
        apart2 = (abs(turned.real) - length / 2).clip(min=0) ** 2 + turned.imag**2
        picture += np.rint(10 ** rng.uniform(1, 6) * np.exp(-np.minimum(apart2 / (2 * sigma**2), 50)))
    return [reference.fold(picture, p) for p in moduli]


def troubled_sky(rng, camera, moduli, matrix):
    """Stars behind a plain threshold, so that true poses reach the fit and the verdict with odd spots."""
    case = flight.Case(
        rate_deg_s=rng.choice([0, 3, 25]),
        readout_s=camera.readout_s,
        defocus_px=rng.choice([0, 0, 6]),
        distortion=rng.choice([0, -0.05]),
    )
    true = replace(flight.CAMERA, width=camera.width, height=camera.height)
    picture = flight.shoot(rng, case, matrix, camera=true).picture - (flight.BIAS + flight.SKY)
    return [reference.fold(picture * (picture > rng.choice([-99, 30])), p) for p in moduli]


def solve_hostile_frames():
    """Each is solved near a pose, which is the true one if it shows the sky."""
    outcomes = []
    for number in range(FRAMES):
        rng = np.random.default_rng([11, number])
        width, height, moduli = DESIGNS[number % len(DESIGNS) if number < HOSTILE else 1]
        camera = Camera(width, height, 14.0, exposure_s=0.1, readout_s=float(rng.choice([0, 0.03])))
        matrix = Rotation.random(random_state=rng).as_matrix()
        if number >= HOSTILE or (height > 100 and rng.random() < 0.5):
            folds = troubled_sky(rng, camera, moduli, matrix)
        else:
            folds = (blocks, shapes)[rng.integers(2)](rng, camera, moduli)
        told = replace(camera, psf_sigma=(None, 0.1, 0.9, 19.0)[rng.integers(4)])
        told = told if number < HOSTILE else camera
        measurement = Measurement.from_folds(folds, width=width, height=height, gated=rng.random() < 0.5)
        near = Solution(
            matrix=matrix, camera=replace(told, zero_point=(6e5, 6e5, 1e-3, 1e15)[rng.integers(4)])
        )
        outcomes.append(Tracker(told, time_limit_s=math.inf).solve(measurement, near))
    return outcomes


def run_as_a_program(**variables):
    command, environment = [sys.executable, "-P", __file__], os.environ | variables
    run = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return [json.loads(line) for line in run.stdout.splitlines()]


@pytest.mark.slow
def test_no_kernel_reads_or_writes_outside_an_array():
    assert len(run_as_a_program(NUMBA_BOUNDSCHECK="1")) == FRAMES


@pytest.mark.slow
@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc fills new memory on request")
def test_no_result_depends_on_what_new_memory_holds():
    """New memory is filled with zeros, and then with bytes that read as about 1e306."""
    filled = "glibc.malloc.tcache_count=0:glibc.malloc.perturb={}"
    zeros, huge = (run_as_a_program(GLIBC_TUNABLES=filled.format(0xFF ^ byte)) for byte in (0, 0x7F))
    # Compiled sums may be taken in any order, so their last bits can differ from run to run.
    assert zeros == [[reason, pytest.approx(numbers, rel=1e-9)] for reason, numbers in huge]


def past_the_end(values):
    """Shows that the checks are on."""
    return values[len(values)]


if __name__ == "__main__":
    if "NUMBA_BOUNDSCHECK" in os.environ:
        with pytest.raises(IndexError):
            jit.kernel(past_the_end)(np.zeros(4)[:2])
    solutions = solve_hostile_frames()
    for solution in solutions:
        print(json.dumps([solution.reason_code, [solution.spot_px or 0, *(solution.quaternion_wxyz or ())]]))
    assert sum(each.solved for each in solutions) >= 5, "too few were solved to try the fit and the verdict"
