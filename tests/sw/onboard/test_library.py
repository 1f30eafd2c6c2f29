import pytest

from starfold.errors import InputError
from starfold.onboard import library


def test_a_missing_compiler_is_named(monkeypatch):
    monkeypatch.setenv("CC", "no-such-cc -O1")
    with pytest.raises(InputError, match="CC names no-such-cc"):
        library.host_compiler()
    monkeypatch.delenv("CC")
    monkeypatch.setenv("PATH", "")
    with pytest.raises(InputError, match="install gcc or clang"):
        library.host_compiler()


def test_a_file_is_compiled_once_for_each_content_and_a_failure_leaves_nothing(tmp_path, monkeypatch):
    monkeypatch.setenv("STARFOLD_CACHE", str(tmp_path / "cache"))
    source = tmp_path / "one.c"

    def compiled(text):
        source.write_text(text)
        return library.compiled("one.o", [*library.host_compiler(), "-c"], [source])

    first = compiled("int one;")
    made = first.stat().st_mtime_ns
    assert compiled("int two;") != first
    assert compiled("int one;").stat().st_mtime_ns == made
    with pytest.raises(InputError, match=r"could not compile.*error"):
        compiled("no C")
    assert len(list(first.parent.iterdir())) == 2
