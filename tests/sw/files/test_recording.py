import tracemalloc
from itertools import cycle, pairwise, repeat

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from starfold import InputError, reference
from starfold.files.recording import Damage, read_packets, read_recording, read_sfm
from starfold.geometry import Geometry
from starfold.packet import HEADER, Packet, seal, unseal

GEOMETRY = Geometry(11, 9, (3, 4), 8)
# Sums of these values are rich in bytes that need escaping.
PICTURES = np.random.default_rng(4).choice([0, 0xC0, 0xDB], (4, 9, 11), p=[0.9, 0.05, 0.05])
WIRES = [bytes(reference.packet(picture, GEOMETRY, frame=n)) for n, picture in enumerate(PICTURES)]
STREAM = b"".join(WIRES)
STARTS = np.cumsum([0, *map(len, WIRES)])
KINDS = (Packet, Damage)
noise = st.lists(st.sampled_from([b"\xc0", b"\xdb", b"\xdc", b"SFM\1"]) | st.binary(max_size=30)).map(
    b"".join
)


def good(data):
    return [bytes(item) for item in read_packets([data]) if isinstance(item, Packet)]


@given(st.lists(st.integers(0, len(STREAM))))
def test_the_chunks_do_not_matter(cuts):
    edges = [0, *sorted(cuts), len(STREAM)]
    chunks = (STREAM[start:stop] for start, stop in pairwise(edges))
    assert [bytes(packet) for packet in read_packets(chunks)] == WIRES


@given(noise, noise, noise)
def test_noise_between_packets_costs_none(before, between, after):
    assert good(before + WIRES[0] + between + WIRES[1] + after) == WIRES[:2]


@given(st.integers(0, len(STREAM)), st.integers(0, 80), noise)
def test_damage_costs_only_the_frames_that_it_touches(start, length, filling):
    found = good(STREAM[:start] + filling + STREAM[start + length :])
    untouched = {
        wire for n, wire in enumerate(WIRES) if STARTS[n + 1] <= start or STARTS[n] >= start + length
    }
    assert untouched <= set(found) <= set(WIRES)


def test_no_flipped_bit_and_no_cut_passes():
    wire = WIRES[0]
    for index, bit in np.ndindex(len(wire), 8):
        assert not good(wire[:index] + bytes([wire[index] ^ 1 << bit]) + wire[index + 1 :])
        assert not good(wire[:index])


@given(st.dictionaries(st.integers(3, HEADER.size + 8), st.integers(0, 255), max_size=3), st.integers(0, 90))
def test_whatever_passes_under_a_matching_crc_is_written_back_the_same(changes, length):
    body = bytearray(unseal(WIRES[0]))
    for index, value in changes.items():
        body[index] = value
    for wire in (seal(bytes(body)), seal(bytes(body[:length]))):
        assert good(wire) in ([], [wire])


def test_an_endless_packet_takes_bounded_memory():
    tracemalloc.start()
    (damage,) = read_packets([b"SFM", *repeat(bytes(1 << 20), 300), b"\xc0"])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "too long" in damage.reason
    assert peak < 150e6


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (STREAM[20:], [(None, Damage), (0, Packet), (1, Packet), (2, Packet)]),
        (STREAM[:-1], [(0, Packet), (1, Packet), (2, Packet), (3, Damage)]),
        (WIRES[0][:30] + b"\xc0x\xc0y" + WIRES[0][30:] + WIRES[1], [(0, Damage), (1, Packet)]),
        (WIRES[0][:30] + WIRES[1][:30] + WIRES[2], [(0, Damage), (1, Damage), (2, Packet)]),
        (
            STREAM[: STARTS[2] - 9] + bytes(18) + STREAM[STARTS[2] + 9 :],
            [(0, Packet), (1, Damage), (3, Packet)],
        ),
        (WIRES[0] + b"\xc0X" + STREAM[STARTS[1] + 2 : STARTS[3]], [(0, Packet), (None, Damage), (2, Packet)]),
        (
            WIRES[0] + b"noise" + WIRES[3] + b"noise" + WIRES[0],
            list(zip([0, None, 1, None, 2], cycle(KINDS))),
        ),
    ],
    ids=["joined late", "cut off", "split by noise", "two in a row", "across two", "no magic", "spliced"],
)
def test_a_file_reports_each_fault_once_and_numbers_its_frames(tmp_path, data, expected):
    (tmp_path / "night.sfm").write_bytes(data)
    assert [(number, type(item)) for number, item in read_recording(tmp_path / "night.sfm")] == expected


def test_the_python_api_warns_of_damage_and_goes_on(tmp_path):
    (tmp_path / "night.sfm").write_bytes(WIRES[0][:-5] + WIRES[1])
    with pytest.warns(UserWarning, match="night.sfm: bytes 1 to .*damaged"):
        (measurement,) = read_sfm(str(tmp_path / "night.sfm"))
    assert np.array_equal(measurement.folds[0], reference.fold(PICTURES[1], 3))
    (tmp_path / "night.sfm").write_bytes(b"")
    with pytest.raises(InputError, match="no good frame"):
        list(read_sfm(tmp_path / "night.sfm"))
