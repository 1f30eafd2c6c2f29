"""The packet reader on the inputs that a coverage-guided fuzzer found to reach new code.

To fuzz again: ``pip install atheris``, then ``python THIS_FILE FOLDER -max_total_time=300``. The samples seed
the folder, and whatever fails belongs among them, as a line of hexadecimal.
"""

import sys
import tempfile
from pathlib import Path

LINES = (Path(__file__).parents[1] / "samples" / "fuzzed.hex").read_text().split()


def check(data, path):
    """Read the bytes as they are, and again as packets' bodies, since a fuzzer cannot forge a CRC."""
    # The fuzzer instruments a module as it is imported.
    from starfold.files.recording import read_packets, read_recording
    from starfold.packet import Packet, seal

    for stream in (data, b"".join(map(seal, data.split(b"\xc0")))):
        path.write_bytes(stream)
        items = list(read_recording(path))
        numbers = [number for number, _ in items if number is not None]
        assert numbers == sorted(set(numbers))

        # Every byte is framing, or reported as damage, or in a packet that is written back the same.
        unreported = bytearray(stream)
        packets = [bytes(item) for _, item in items if isinstance(item, Packet)]
        for damage in (item for _, item in items if not isinstance(item, Packet)):
            unreported[damage.offset : damage.offset + damage.length] = b"\xc0" * damage.length
        assert [b"\xc0" + piece + b"\xc0" for piece in unreported.split(b"\xc0") if piece] == packets

        chunks = (stream[start : start + 7] for start in range(0, len(stream), 7))
        assert [bytes(item) for item in read_packets(chunks) if isinstance(item, Packet)] == packets


def test_what_the_fuzzer_found(tmp_path):
    assert LINES
    for line in LINES:
        check(bytes.fromhex(line), tmp_path / "fuzzed.sfm")


if __name__ == "__main__":
    import atheris

    for number, line in enumerate(LINES):
        Path(sys.argv[1], f"sample-{number}").write_bytes(bytes.fromhex(line))
    with tempfile.TemporaryDirectory() as folder:
        with atheris.instrument_imports(include=["starfold"]):
            check(b"", Path(folder, "fuzzed.sfm"))
        atheris.Setup(sys.argv, lambda data: check(data, Path(folder, "fuzzed.sfm")))
        atheris.Fuzz()
