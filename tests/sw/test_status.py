from dataclasses import fields

from hypothesis import given
from hypothesis import strategies as st

from starfold.protocol import Description
from starfold.status import BARE_BYTES, FIELDS, Status

statuses = st.builds(
    Status,
    pixels=st.lists(st.integers(0, 127), max_size=20).map(bytes),
    **{name: st.integers(0, (1 << bits) - 1) for name, bits in FIELDS.items() if name != "version"},
)


@given(statuses, st.data())
def test_a_status_reads_back_unless_a_bit_is_wrong(status, data):
    wire = bytearray(bytes(status))
    assert (Status.parse(bytes(wire)), len(wire)) == (status, BARE_BYTES + len(status.pixels))
    wire[data.draw(st.integers(1, len(wire) - 2))] ^= 1 << data.draw(st.integers(0, 7))
    assert Status.parse(bytes(wire)) is None


def test_other_bytes_are_no_status():
    for wire in (b"", bytes(100), bytes(Description(8, 8, 8, "row")), bytes(Status(version=2))):
        assert Status.parse(wire) is None


def test_every_field_is_on_the_wire():
    assert [field.name for field in fields(Status)] == [*FIELDS, "pixels"]
