import numpy as np
import pytest

from starfold.decoder.fit.field import STAR
from starfold.decoder.fit.scatter import jitter_of


@pytest.mark.parametrize("jitter", [0.0, 0.25])
def test_the_jitter_is_what_the_stars_own_variances_leave(jitter):
    rng, stars, found = np.random.default_rng(1), np.zeros(30, STAR), []
    stars["xx"], stars["yy"], stars["seen"] = 0.01, 0.01, True
    for _ in range(21):
        stars["seen_x"], stars["seen_y"] = rng.normal(0, np.sqrt(0.01 + jitter), (2, 30))
        found.append(jitter_of(stars, 0, False))
    assert np.median(found) == pytest.approx(jitter, rel=0.15)
