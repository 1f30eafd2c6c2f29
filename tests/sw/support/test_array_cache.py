import os

import numpy as np

from starfold.support import array_cache


def test_a_full_cache_loses_the_entry_that_was_read_longest_ago_and_no_other_file(tmp_path, monkeypatch):
    monkeypatch.setenv("STARFOLD_CACHE", str(tmp_path))
    monkeypatch.setattr(array_cache, "_MOST_BYTES", 35_000)
    (folder := tmp_path / "arrays").mkdir()
    (folder / "notes.npz").write_bytes(bytes(50_000))
    os.utime(folder / "notes.npz", (0, 0))
    for name, read_at in ("a-v1", 3), ("b-v1", 1), ("c-v1", 2), ("d-v1", 4):
        array_cache.cached_arrays(name, lambda: [np.zeros(10_000, np.uint8)])
        os.utime(folder / f"{name}.npz", (read_at, read_at))
    assert sorted(path.stem for path in folder.iterdir()) == ["a-v1", "c-v1", "d-v1", "notes"]
