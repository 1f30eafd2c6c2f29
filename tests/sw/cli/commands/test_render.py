from pathlib import Path

import numpy as np

from starfold.files.pictures import read_picture

SMALL = ("--size", "201X101", "--fov", 20)


def test_the_seed_decides_the_picture(starfold):
    for name, seed in (("a.npy", 1), ("b.png", 1), ("c.npy", 2)):
        assert starfold("render", "-o", name, "--seed", seed, *SMALL).status == 0
    first, same, other = (read_picture(Path(name)).counts for name in ("a.npy", "b.png", "c.npy"))
    assert first.shape == (101, 201)
    assert np.array_equal(first, same)
    assert not np.array_equal(first, other)


def test_vega_lands_where_the_attitude_says(starfold):
    # With north to the right, a star 2° north of the boresight is tan 2° focal lengths right of centre.
    pointing = ("--ra", 279.235, "--dec", 36.785, "--roll", 90)
    result = starfold("render", "-o", "vega.npy", *pointing, "--zero-point", 3e4, *SMALL)
    assert "RA 279.23500  Dec +36.78500  roll 90.0000" in result.out
    assert np.unravel_index(np.load("vega.npy").argmax(), (101, 201)) == (50, 120)
