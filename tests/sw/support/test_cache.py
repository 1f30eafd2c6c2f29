import os
import tempfile

import pytest

from starfold.support.cache import cache_folder


@pytest.fixture
def spare(tmp_path, monkeypatch):
    """The cache holds one file and takes no more, even from root. Returns where the spare cache belongs."""

    def refuse(**_):
        raise PermissionError

    (tmp_path / "cache" / "indexes" / "deep").mkdir(parents=True)
    (tmp_path / "cache" / "indexes" / "deep" / "old").write_text("built before")
    monkeypatch.setenv("STARFOLD_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(tempfile, "TemporaryFile", refuse)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return tmp_path / f"starfold-cache-{os.getuid()}"


def test_a_read_only_cache_is_copied_to_a_folder_that_later_runs_find(spare):
    folder = cache_folder("indexes")
    assert folder == spare / "indexes"
    assert (folder / "deep" / "old").read_text() == "built before"
    (folder / "deep" / "old").write_text("rebuilt")
    assert (cache_folder("indexes") / "deep" / "old").read_text() == "rebuilt"


def test_a_cache_that_cannot_be_made_is_survived(spare, monkeypatch):
    monkeypatch.setenv("STARFOLD_CACHE", os.devnull)
    assert cache_folder("indexes") == spare / "indexes"


@pytest.mark.parametrize("is_link", [False, True])
def test_a_spare_folder_that_others_could_fill_is_not_used(spare, tmp_path, is_link):
    if is_link:
        spare.symlink_to(tmp_path / "cache")
    else:
        spare.mkdir()
        spare.chmod(0o777)
    folder = cache_folder("indexes")
    assert folder.is_dir() and spare not in folder.parents
