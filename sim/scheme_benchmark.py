"""How the general scheme's measurements and decoding grow: ``python -m starfold.sim.scheme_benchmark``."""

import math
import time
from itertools import product

import numpy as np

from starfold.scheme.codes import ChineseRemainder, ReedSolomon
from starfold.scheme.sketch import Scheme
from starfold.sim.scenes import objects

#: Square pictures of 1, 10 and 100 times ten million pixels.
SIDES = (3_162, 10_000, 31_623)
CODES: tuple[type[ChineseRemainder | ReedSolomon], ...] = (ChineseRemainder, ReedSolomon)


def main(counts: tuple[int, ...] = (32, 128, 512), trials: int = 15) -> None:
    print("| Code | k | N | m | m / (k log_k N) | Found | Decoding, ms | Against the first N |")
    print("|---|---|---|---|---|---|---|---|")
    for code, k in product(CODES, counts):
        sizes, found, seconds = np.zeros((3, len(SIDES), trials))
        # The sizes take turns, so that a change in the machine's load falls on all alike.
        for trial, (row, side) in product(range(trials), enumerate(SIDES)):
            rng = np.random.default_rng([trial, side, k])
            truth, scheme = objects.scatter(side, k, rng), Scheme(side, side, k, objects.OBJECT_PX, rng, code)
            sketch, start = scheme.measure(truth.picture), time.thread_time()
            cells = scheme.recover(sketch, objects.THRESHOLD)
            seconds[row, trial] = time.thread_time() - start
            sizes[row, trial], found[row, trial] = scheme.measurements, truth.count_found(cells) / k
        times = np.median(seconds, axis=1)
        for side, m, share, taken in zip(SIDES, sizes[:, 0], found.mean(axis=1), times, strict=True):
            print(
                f"| {code.__name__} | {k} | {side**2:.0e} | {m:,.0f} | {m / k / math.log(side**2, k):,.0f} "
                f"| {share:.0%} | {taken * 1e3:.1f} | {taken / times[0]:.2f} |"
            )


if __name__ == "__main__":
    main()
