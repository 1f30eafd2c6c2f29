"""The slide of a recent pose's stars over linear folds."""

import numpy as np
import pytest

from starfold.decoder.proposals.tracking import slide


@pytest.mark.parametrize("moduli", [(61, 64), (37, 41, 43)])
@pytest.mark.parametrize("off_px", [(0, 0), (18.3, -6.6), (-11.2, 19.1)])
def test_a_pose_slides_back_to_its_stars(take, camera, moduli, off_px):
    taken = take(1, None, moduli=moduli)
    frame = taken.frame()
    pose = slide(taken.index, frame.lens, frame.maps, taken.pose(off_px))
    assert np.linalg.norm(pose.ahead - taken.scene.matrix[2]) * camera.focal_px < 0.5
