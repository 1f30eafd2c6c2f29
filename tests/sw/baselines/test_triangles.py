from dataclasses import replace

import numpy as np
import pytest

from starfold import Camera
from starfold.baselines import pair_table
from starfold.baselines.triangles import MAX_FALSE_MATCH, Candidates, Identifier
from starfold.sim.scenes import sky
from starfold.sky import attitude, catalogue

CAMERA = sky.REFERENCE_CAMERA
WIDE = Camera(640, 480, 40)


def candidates(view, rng, true, false=0):
    """The scene's brightest stars, with a centroid's error, some of them moved anywhere."""
    count = true + false
    xy = view.xy[:count] + rng.normal(0, 0.08, (count, 2))
    xy[rng.permutation(count)[:false]] = rng.uniform(0, (view.camera.width, view.camera.height), (false, 2))
    return Candidates(xy, view.flux[:count])


@pytest.mark.parametrize(
    ("truth", "told", "true", "false"),
    [
        (CAMERA, CAMERA, 3, 0),
        (CAMERA, CAMERA, 4, 4),
        (CAMERA, Camera(800, 800, CAMERA.fov_deg * 1.02), 5, 1),
        (WIDE, WIDE, 5, 3),
    ],
)
def test_true_stars_are_identified_among_false_ones(truth, told, true, false):
    identifier, rng, right = Identifier(told), np.random.default_rng(1), 0
    for _ in range(20):
        view = sky.scene(rng, truth)
        solution = identifier.identify(candidates(view, rng, true, false))
        if solution.solved:
            assert view.is_right(solution.matrix)
            assert solution.fov_deg == pytest.approx(truth.fov_deg, rel=2e-3)
            assert solution.false_match_probability < MAX_FALSE_MATCH
            right += 1
    assert right >= 16


def test_the_solution_names_its_stars_and_its_error():
    rng = np.random.default_rng(2)
    view = sky.scene(rng, matrix=attitude.from_pointing(359.999, 30, 180))
    solution = Identifier(CAMERA).identify(candidates(view, rng, 6))
    assert np.array([(star.x, star.y) for star in solution.stars]) == pytest.approx(view.xy[:6], abs=0.2)
    for star in solution.stars:
        known = catalogue.load().vectors[catalogue.load().ids == star.id][0]
        assert attitude.unit_vectors(star.ra_deg, star.dec_deg) == pytest.approx(known)
    assert 0.01 < np.sqrt(solution.covariance[0, 0]) * CAMERA.focal_px < 0.1


def test_random_points_and_mirrored_skies_are_rarely_accepted():
    identifier, rng, accepted = Identifier(CAMERA, exact_fov=True), np.random.default_rng(3), 0
    for _ in range(50):
        view = sky.scene(rng)
        mirrored = replace(view, xy=view.xy * (-1, 1) + (799, 0))
        accepted += identifier.identify(candidates(view, rng, 0, 8)).solved
        accepted += identifier.identify(candidates(mirrored, rng, 8)).solved
    assert accepted <= 1


def test_the_thinned_catalogue_is_the_size_of_the_papers():
    assert len(pair_table.thin(pair_table.field_share(CAMERA))) == pytest.approx(17_100, rel=0.02)


@pytest.mark.parametrize(
    "damage", [lambda data: b"", lambda data: data[:999], lambda data: data[:999] + bytes(99) + data[1098:]]
)
def test_a_damaged_cache_is_rebuilt(damage, tmp_path, monkeypatch):
    monkeypatch.setenv("STARFOLD_CACHE", str(tmp_path))
    load = pair_table.load.__wrapped__
    table = load(WIDE)
    (path,) = tmp_path.glob("*/triangles*")
    path.write_bytes(damage(path.read_bytes()))
    assert (load(WIDE).pairs == table.pairs).all()
    monkeypatch.delattr(pair_table, "thin")
    assert (load(WIDE).chords == table.chords).all()
