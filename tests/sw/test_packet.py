from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from starfold import InputError, Measurement, reference
from starfold.gating import Gate
from starfold.geometry import Geometry
from starfold.packet import FIELDS, HEADER, Fault, Packet, seal, unseal

SAMPLE = (Path(__file__).parent / "samples" / "v1.sfm").read_bytes()
GEOMETRY = Geometry(6, 4, (2, 3), 8)
PACKET = reference.packet(8 * np.arange(24).reshape(4, 6), GEOMETRY, frame=0xC0DB)


def forged(**changes):
    """The sample with other header fields, under a CRC that matches."""
    body = unseal(SAMPLE)
    head = dict(zip(FIELDS, HEADER.unpack_from(body), strict=True)) | changes
    return seal(HEADER.pack(*head.values()) + body[HEADER.size :])


def test_version_1_is_still_written_and_read():
    assert bytes(PACKET) == SAMPLE
    packet = Packet.parse(SAMPLE)
    assert (packet.geometry, packet.gate, packet.frame) == (GEOMETRY, None, 0xC0DB)
    assert packet.folds[0].tolist() == [[384, 432], [672, 720]]


@pytest.mark.parametrize("gate", [None, Gate(kind="row"), Gate(200, kind="row"), Gate(kind="area")])
def test_every_field_survives(gate):
    sent = replace(PACKET, gate=gate, frame=2**32 - 1, dropped=65_535, faults=Fault.LONG_LINE | Fault.OVERRUN)
    got = Packet.parse(bytes(sent))
    assert (got.gate, got.frame, got.dropped, got.faults) == (gate, sent.frame, sent.dropped, sent.faults)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"version": 3}, "upgrade starfold"),
        ({"width": 65_535, "height": 65_535}, "beyond the limits"),
        ({"width": 0}, "empty"),
        ({"width": 7}, "do not cover"),
        ({"pixel_bits": 0}, "8 to 16 bits"),
        ({"word_bytes": 9}, "length does not match"),
        ({"lanes": 0}, "2 to 16 moduli"),
        ({"lanes": 255}, "header is not valid"),
        ({"gate": 5}, "header is not valid"),
        ({"gate": 4}, "threshold does not match"),
        ({"gate": 2}, "threshold does not match"),
        ({"threshold": 9}, "threshold does not match"),
    ],
)
def test_an_impossible_header_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        Packet.parse(forged(**changes))


def test_sums_are_checked_against_the_pixels_in_each_bucket():
    geometry = Geometry(7, 2, (3, 5), 8)
    full = reference.packet(np.full((2, 7), 255), geometry)
    full.check_sums()
    for row, column in np.ndindex(3, 3):
        fold = full.folds[0].copy()
        fold[row, column] += 1
        with pytest.raises(InputError, match="modulus 3 that its pixels cannot reach"):
            replace(full, folds=(fold, full.folds[1])).check_sums()
    with pytest.raises(InputError, match="different totals"):
        replace(full, folds=(full.folds[0] // 2, full.folds[1])).check_sums()


@pytest.mark.parametrize(("faults", "words"), [(5, "short line, short frame"), (128, "unknown fault")])
def test_a_flagged_frame_gives_no_measurement(faults, words):
    with pytest.raises(InputError, match=rf"malformed \({words}\)"):
        Measurement.from_packet(Packet.parse(forged(faults=faults)))
