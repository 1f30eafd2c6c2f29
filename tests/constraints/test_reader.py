from dataclasses import replace

import pytest

from starfold import InputError
from starfold.constraints.reader import packaged, read_constraints
from starfold.hdl.board.boards import BOARDS


@pytest.mark.parametrize("board", BOARDS.values(), ids=BOARDS)
def test_each_board_has_a_pin_of_its_own_for_every_signal_at_16_bits(board):
    constraints = read_constraints(packaged(board.constraints))
    assert len({*constraints.pins.values(), *constraints.data}) == 4 + 16
    assert constraints.system_mhz >= 25


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_copy_saved_on_windows_reads_the_same(tmp_path, encoding):
    path, original = tmp_path / "mine.toml", packaged("ulx3s")
    path.write_text(f"# caméra\n{original.read_text()}", encoding, newline="\r\n")
    assert replace(read_constraints(path), path=original) == read_constraints(original)


@pytest.mark.parametrize(
    "old, new, cause",
    [
        ("system_mhz", "sytem_mhz", "unknown key 'sytem_mhz'"),
        ('href = "48"', "", "lacks the key 'href'"),
        ("= 27", '= "fast"', "[clocks] system_mhz: 'fast' should be a valid number"),
        ("= 27", "= nan", "system_mhz: nan should be"),
        ('"UP"', "[1]", "[camera.attributes] PULL_MODE: [1] should be text or a whole number"),
        ("[camera]", "[camera", "not valid TOML"),
    ],
)
def test_a_mistake_is_named(tmp_path, old, new, cause):
    path = tmp_path / "mine.toml"
    path.write_text(packaged("tangnano9k").read_text().replace(old, new))
    with pytest.raises(InputError, match=r"mine\.toml: ") as error:
        read_constraints(path)
    assert cause in str(error.value)
