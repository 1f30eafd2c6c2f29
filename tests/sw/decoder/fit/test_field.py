"""The stars that a pose puts in the picture, against a plain reckoning from the whole index."""

import numpy as np
import pytest

from starfold.decoder.fit.field import gather
from starfold.decoder.pose import lens_of


@pytest.mark.parametrize("sigma", [0.5, 3.0, 6.0])
def test_the_brightest_are_listed_with_those_that_share_a_spot_as_one(take, camera, sigma):
    taken = take(1)
    stars = gather(taken.index, lens_of(camera, None), taken.pose(), sigma, 150, 0.0, 0.0)
    seen = taken.index.stars[:, :3] @ taken.scene.matrix.T
    rows = np.flatnonzero(seen[:, 2] > 0.9)
    places = camera.project(seen[rows])
    is_in = (abs(places - camera.centre) <= np.add(camera.centre, 1)).all(axis=1)
    order = np.argsort(-taken.index.stars[rows[is_in], 3], kind="stable")[:150]
    spots = []
    for row, place in zip(rows[is_in][order], places[is_in][order], strict=True):
        apart = [np.linalg.norm(place - spot["place"]) for spot in spots] or [np.inf]
        if min(apart) < 2 * sigma:
            spots[np.argmin(apart)]["light"] += taken.index.stars[row, 3]
        else:
            is_alone = min(apart) > 4 * sigma + 1
            spots.append({"row": row, "place": place, "light": taken.index.stars[row, 3], "alone": is_alone})
    assert sigma < 1 or (len(spots) < 150 and not stars["alone"].all())
    assert stars["row"].tolist() == [spot["row"] for spot in spots]
    assert stars["alone"].tolist() == [spot["alone"] for spot in spots]
    assert stars["brightness"] == pytest.approx([spot["light"] for spot in spots], rel=1e-5)
    off_px = np.column_stack([stars["x"], stars["y"]]) - [spot["place"] for spot in spots]
    assert np.hypot(*off_px.T).max() < 2 * sigma and np.median(abs(off_px)) < 1e-3
