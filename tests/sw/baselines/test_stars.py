import numpy as np
import pytest

from starfold import Camera
from starfold.baselines import matrices, stars
from starfold.sim.scenes import sky
from starfold.sim.study.decoders import FINDERS


@pytest.mark.parametrize("decoder", FINDERS)
def test_every_finder_places_a_lone_star(decoder, rng):
    camera = Camera(120, 90, 1.0)
    view = sky.Scene(camera, np.eye(3), np.array([[100.3, 20.8]]), np.array([20_000.0]))
    found = FINDERS[decoder](sky.measure(sky.expose(sky.light(view), rng), rng, (31, 37, 41), noise=5))
    assert found.xy[0] == pytest.approx(view.xy[0], abs=0.1)


def test_cells_of_a_recovered_picture_do_not_wrap():
    picture = np.zeros((40, 60))
    picture[0, 0], picture[39, 59], picture[20, 30:32], picture[9, 9] = 9, 5, (1, 3), -50
    assert stars.heaviest_pixels(picture).tolist() == [[0, 0], [59, 39], [31, 20]]
    assert stars.heaviest_pixels(np.zeros((5, 5))).shape == (0, 2)


@pytest.mark.parametrize("level", [0, 7])
def test_one_recovered_pixel_gives_the_whole_star_even_in_a_corner(level, rng):
    picture, matrix = np.zeros((40, 60)), matrices.sparse_binary(400, 2400, rng)
    picture[0, :2], picture[20, 30:32], picture[21, 30] = (30, 10), (50, 30), 20

    def peaks_only(problem):
        return problem.spread(np.array([0, 20 * 60 + 30]), np.array([2.0, 1.0]))

    found = stars.StarFinder(peaks_only).in_sums(matrix, matrix @ (picture + level).ravel(), picture.shape)
    assert found.xy == pytest.approx(np.array([[30.3, 20.2], [0.25, 0]]))
    assert found.flux == pytest.approx([100, 40])


@pytest.mark.parametrize("decoder", FINDERS)
def test_a_blank_frame_has_no_stars(decoder, rng):
    found = FINDERS[decoder](sky.measure(np.full((30, 40), 9), rng, (7, 8)))
    assert found.xy.shape == (0, 2)
