import bz2
import gzip
import io
import struct
import tracemalloc
import zlib

import imagecodecs
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import ExifTags, Image

from starfold import InputError
from starfold.files.pictures import read_picture, read_pictures, write_picture
from starfold.files.readers import expansion
from starfold.support.seals import Kind, is_sealed

GREY = np.random.default_rng(2).integers(0, 65_536, (60, 90)).astype(np.uint16)
GREY_8 = (GREY >> 8).astype(np.uint8)
GREY_12 = GREY >> 4


def colour(grey, channels=3, axis=2):
    return np.stack([grey] * 3 + [np.full_like(grey, 9)] * (channels - 3), axis)


def pillow(image, format, **options):
    image = image if isinstance(image, Image.Image) else Image.fromarray(image)
    return lambda file: image.save(file, format, **options)


def tiff(values, **options):
    return lambda file: tifffile.imwrite(file, values, **options)


def fits_file(*units):
    return lambda file: fits.HDUList(list(units)).writeto(file)


def raw(data):
    return lambda file: file.write(data)


def encoded(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


def palette():
    """``GREY_8`` through a palette whose order is not that of its brightness."""
    image = Image.fromarray(255 - GREY_8)
    image.putpalette(np.repeat(np.arange(255, -1, -1, dtype=np.uint8), 3).tobytes())
    return image


def preview_first(file):
    with tifffile.TiffWriter(file) as writer:
        writer.write(GREY_8[::4, ::4], subfiletype=tifffile.FILETYPE.REDUCEDIMAGE, metadata=None)
        writer.write(GREY, metadata=None)


def scaled_fits():
    unit = fits.PrimaryHDU(GREY_12.astype(float))
    unit.scale("int16", bscale=0.5, bzero=1000)
    return unit


TABLE = fits.BinTableHDU.from_columns([fits.Column("a", "E", array=[1.0])])
FORMS = {
    "tiff": (GREY, tiff(GREY)),
    "tiff big-endian": (GREY, tiff(GREY, byteorder=">")),
    "bigtiff": (GREY, tiff(GREY, bigtiff=True)),
    "tiff lzw": (GREY, pillow(GREY, "TIFF", compression="tiff_lzw")),
    "tiff packbits": (GREY, pillow(GREY, "TIFF", compression="packbits")),
    "tiff deflate tiled": (GREY, tiff(GREY, compression="zlib", predictor=True, tile=(32, 32))),
    "tiff float": (GREY, tiff(GREY.astype("f4"), compression="zlib", predictor=True)),
    "tiff rgb lzw": (GREY, tiff(colour(GREY), photometric="rgb", compression="lzw")),
    "tiff planar": (GREY, tiff(colour(GREY, axis=0), photometric="rgb", planarconfig="separate")),
    "tiff 12 bits": (GREY_12, tiff(GREY_12, bitspersample=12)),
    "tiff white is zero": (GREY_8, tiff(255 - GREY_8, photometric="miniswhite")),
    "tiff palette": (GREY_8, pillow(palette(), "TIFF")),
    "tiff ycbcr": (GREY_8, pillow(Image.fromarray(GREY_8).convert("YCbCr"), "TIFF")),
    "tiff after a preview": (GREY, preview_first),
    "png": (GREY, pillow(GREY, "PNG")),
    "png rgb 16": (GREY, raw(imagecodecs.png_encode(colour(GREY)))),
    "png rgba 16": (GREY, raw(imagecodecs.png_encode(colour(GREY, 4)))),
    "png grey alpha 16": (GREY, raw(imagecodecs.png_encode(colour(GREY, 4)[..., 2:].copy()))),
    "png rgba": (GREY_8, pillow(colour(GREY_8, 4), "PNG")),
    "png palette": (GREY_8, pillow(palette(), "PNG", transparency=bytes(range(256)))),
    "bmp": (GREY_8, pillow(GREY_8, "BMP")),
    "bmp rgb": (GREY_8, pillow(colour(GREY_8), "BMP")),
    "bmp palette": (GREY_8, pillow(palette(), "BMP")),
    "pgm": (GREY, raw(b"P5\n# a comment\n90 60\n65535\n" + GREY.astype(">u2").tobytes())),
    "pgm 8 bits": (GREY_8, pillow(GREY_8, "PPM")),
    "pgm 12 bits": (GREY_12, raw(b"P5 90 60 4095\n" + GREY_12.astype(">u2").tobytes())),
    "pgm text": (GREY_12, raw(b"P2\r\n90 60\r\n4095\r\n" + " ".join(map(str, GREY_12.flat)).encode())),
    "ppm 16 bits": (GREY, raw(b"P6 90 60 65535\n" + colour(GREY).astype(">u2").tobytes())),
    "npy": (GREY, lambda file: np.save(file, GREY)),
    "npy fortran": (GREY, lambda file: np.save(file, np.asfortranarray(GREY.astype(">i4")))),
    "npy colour": (GREY, lambda file: np.save(file, colour(GREY))),
    "fits bzero": (GREY, fits_file(fits.PrimaryHDU(GREY))),
    "fits bscale": (GREY_12, fits_file(scaled_fits())),
    "fits float": (GREY, fits_file(fits.PrimaryHDU(GREY.astype(">f4")))),
    "fits extension": (GREY, fits_file(fits.PrimaryHDU(), TABLE, fits.ImageHDU(GREY))),
    "fits after a thumbnail": (GREY, fits_file(fits.PrimaryHDU(GREY_8[::8, ::8]), fits.ImageHDU(GREY))),
    "tiff after a thumbnail": (
        GREY,
        pillow(GREY_8[::8, ::8], "TIFF", save_all=True, append_images=[Image.fromarray(GREY)]),
    ),
    "tiff channels": (GREY, tiff(colour(GREY, axis=0), imagej=True, metadata={"axes": "CYX"})),
    "fits rice": (GREY, fits_file(fits.PrimaryHDU(), fits.CompImageHDU(GREY))),
    "fits gzip": (GREY, raw(gzip.compress(encoded(fits_file(fits.PrimaryHDU(GREY)))))),
    "fits bzip2": (
        GREY,
        raw(bz2.compress(encoded(fits_file(fits.PrimaryHDU(), TABLE, fits.ImageHDU(GREY))))),
    ),
    "fits cube": (GREY, fits_file(fits.PrimaryHDU(colour(GREY, axis=0), fits.Header({"CTYPE3": "RGB"})))),
    "fits spare axes": (GREY, fits_file(fits.PrimaryHDU(GREY[None, None]))),
}
LOSSY = {
    "jpeg": (GREY_8, pillow(GREY_8, "JPEG", quality=100)),
    "jpeg rgb": (GREY_8, pillow(colour(GREY_8), "JPEG", quality=100, progressive=True)),
    "jpeg cmyk": (GREY_8, pillow(Image.fromarray(GREY_8).convert("CMYK"), "JPEG", quality=100)),
    "tiff jpeg": (GREY_8, tiff(colour(GREY_8), compression="jpeg", compressionargs={"level": 100})),
}
ALL = FORMS | LOSSY


@pytest.fixture
def path(tmp_path):
    """A name that gives no hint of the format."""
    return tmp_path / "nuit étoilée [1].DAT"


@pytest.mark.parametrize("form", ALL)
def test_every_form_gives_the_same_counts(path, form):
    expected, write = ALL[form]
    path.write_bytes(encoded(write))
    picture = read_picture(path)
    assert picture.pixel_bits == 8 * expected.itemsize
    assert np.abs(picture.counts - expected.astype(int)).max() <= (3 if form in LOSSY else 0)


@pytest.mark.parametrize("form", [form for form in ALL if "thumbnail" not in form and "channels" not in form])
def test_a_file_cut_anywhere_is_refused_in_one_line(path, form, capfd):
    data = encoded(ALL[form][1])
    for length in (0, 1, 7, 20, 100, len(data) // 3, len(data) * 2 // 3):
        path.write_bytes(data[:length])
        with pytest.raises(InputError, match=r"nuit étoilée.*(empty|cut off|not a picture)") as caught:
            read_picture(path)
        assert "\n" not in str(caught.value)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("form", ALL)
def test_a_damaged_header_is_read_or_refused(path, form, capfd):
    data, rng = encoded(ALL[form][1]), np.random.default_rng(3)
    for _ in range(10):
        damaged = bytearray(data)
        damaged[rng.integers(2, 200)] = rng.integers(256)
        path.write_bytes(damaged)
        try:
            assert read_picture(path).counts.ndim == 2
        except InputError as error:
            assert str(error).startswith(str(path))
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("form", ["png", "png rgb 16", "tiff deflate tiled", "fits gzip"])
def test_damage_under_a_checksum_is_refused(path, form):
    data = bytearray(encoded(FORMS[form][1]))
    data[len(data) // 2] ^= 0x10
    path.write_bytes(data)
    with pytest.raises(InputError, match="damaged"):
        read_picture(path)


STACK = np.random.default_rng(4).integers(300, 400, (6, 60, 90)).astype(np.uint16)
COLOURS = np.repeat(STACK[..., None], 3, axis=3)


def ser(frames, *, flag=0, order="<", count=None, ticks=()):
    _, height, width = frames.shape[:3]
    numbers = (
        0,
        100 * (frames.ndim == 4),
        flag,
        width,
        height,
        8 * frames.itemsize,
        len(frames) if count is None else count,
    )
    pixels = frames.astype(frames.dtype.newbyteorder(order)).tobytes()
    return raw(
        b"LUCAM-RECORDER" + struct.pack("<7I136x", *numbers) + pixels + np.array(ticks, "<u8").tobytes()
    )


def pages(frames):
    first, *others = map(Image.fromarray, frames)
    return pillow(first, "TIFF", save_all=True, append_images=others, compression="tiff_lzw")


STACKS = {
    **{
        f"ser {order} flag {flag}": (STACK, ser(STACK, flag=flag, order=order))
        for flag in (0, 1)
        for order in "<>"
    },
    "ser 8 bits": (STACK // 2, ser((STACK // 2).astype(np.uint8))),
    "ser rgb": (STACK, ser(COLOURS)),
    "ser never closed": (STACK, ser(STACK, count=0)),
    "fits cube": (STACK, fits_file(fits.PrimaryHDU(STACK))),
    "fits of two": (STACK[:2], fits_file(fits.PrimaryHDU(STACK[:2].astype("f4")))),
    "fits of three times": (
        STACK[:3],
        fits_file(fits.PrimaryHDU(STACK[:3], fits.Header({"CTYPE3": "TIME"}))),
    ),
    "fits colours": (STACK, fits_file(fits.PrimaryHDU(np.moveaxis(COLOURS, 3, 1)))),
    "fits spare axes": (STACK, fits_file(fits.PrimaryHDU(STACK[None, :, None]))),
    "fits rice": (STACK, fits_file(fits.PrimaryHDU(), fits.CompImageHDU(STACK))),
    "fits gzip": (STACK, raw(gzip.compress(encoded(fits_file(fits.PrimaryHDU(STACK)))))),
    "tiff": (STACK, tiff(STACK)),
    "tiff pages": (STACK, pages(STACK)),
    "tiff of three pages": (STACK[:3], pages(STACK[:3])),
    "tiff rgb": (STACK, tiff(COLOURS, photometric="rgb")),
    "tiff with one header": (STACK, tiff(STACK, imagej=True, truncate=True, byteorder=">")),
    "npy": (STACK, lambda file: np.save(file, STACK)),
    "npy fortran": (STACK, lambda file: np.save(file, np.asfortranarray(STACK[None]))),
}


@pytest.mark.parametrize("form", STACKS)
def test_a_video_or_a_stack_gives_each_frame_in_turn(path, form):
    expected, write = STACKS[form]
    path.write_bytes(encoded(write))
    pictures = list(read_pictures(path))
    assert [picture.number for picture in pictures] == list(range(len(expected)))
    assert np.array_equal([picture.counts for picture in pictures], expected)


@pytest.mark.parametrize(
    "form",
    [
        "ser < flag 0",
        "ser never closed",
        "fits cube",
        "fits gzip",
        "fits rice",
        "tiff",
        "tiff pages",
        "tiff with one header",
        "npy",
    ],
)
def test_a_stack_that_is_cut_off_gives_its_whole_frames_and_then_says_so(path, form):
    data, found = encoded(STACKS[form][1]), []
    path.write_bytes(data[: len(data) * 3 // 5])
    with pytest.raises(InputError, match="cut off"):
        for picture in read_pictures(path):
            found.append(picture.counts)
    assert found and np.array_equal(found, STACK[: len(found)])


@pytest.mark.parametrize(
    "write",
    [ser, tiff, pages, lambda frames: fits_file(fits.PrimaryHDU(frames))],
    ids=["ser", "tiff", "pages", "fits"],
)
def test_a_long_stack_takes_the_memory_of_a_few_frames(path, write):
    frames = np.broadcast_to(np.tile(STACK[0], (4, 4)), (60, 240, 360))
    path.write_bytes(encoded(write(frames)))
    read_picture(path)
    tracemalloc.start()
    count = sum(1 for _ in read_pictures(path))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 60 and peak < frames.nbytes / 5


def test_a_videos_frames_have_their_times(path):
    # The format counts 100 ns from the year 1, and 621,355,968,000,000,000 of them reach 1970.
    ticks = 621_355_968_000_000_000 + 1_600_000_000 * 10**7 + 1_000_000 * np.arange(6)
    path.write_bytes(encoded(ser(STACK, ticks=ticks)))
    seconds = [picture.details.date.timestamp() - 1_600_000_000 for picture in read_pictures(path)]
    assert seconds == pytest.approx(0.1 * np.arange(6), abs=1e-6)
    path.write_bytes(encoded(ser(STACK, ticks=[2**64 - 1] * 6)))
    assert read_picture(path).details.date is None


@pytest.mark.parametrize("form", ["png", "png rgba", "png palette", "png rgb 16"])
def test_a_well_formed_png_that_lacks_a_row_is_refused(path, form):
    data = bytearray(encoded(FORMS[form][1]))
    data[20:24] = struct.pack(">I", 61)
    data[29:33] = struct.pack(">I", zlib.crc32(data[12:29]))
    path.write_bytes(data)
    with pytest.raises(InputError, match="cut off"):
        read_picture(path)


def test_an_interlaced_png_is_whole_only_with_its_last_pass(path):
    def chunk(kind, data):
        return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))

    def write(rows):
        header = chunk(b"IHDR", struct.pack(">IIBBBBB", 90, 60, 8, 0, 0, 0, 1))
        path.write_bytes(
            b"\x89PNG\r\n\x1a\n"
            + header
            + chunk(b"IDAT", zlib.compress(b"".join(rows)))
            + chunk(b"IEND", b"")
        )

    passes = zip(
        (0, 0, 4, 0, 2, 0, 1),
        (8, 8, 8, 4, 4, 2, 2),
        (0, 4, 0, 2, 0, 1, 0),
        (8, 8, 4, 4, 2, 2, 1),
        strict=True,
    )
    rows = [b"\0" + row.tobytes() for y, down, x, across in passes for row in GREY_8[y::down, x::across]]
    write(rows)
    assert np.array_equal(read_picture(path).counts, GREY_8)
    write(rows[:-1])
    with pytest.raises(InputError, match="cut off"):
        read_picture(path)


@pytest.mark.parametrize("options", [{}, {"progressive": True}, {"restart_marker_rows": 1}])
def test_a_jpeg_whose_end_marker_comes_early_is_refused(path, options):
    data = encoded(pillow(GREY_8, "JPEG", comment=b"\xff\xd9", **options))
    path.write_bytes(data + b"a camera's own trailer")
    assert read_picture(path).counts.shape == GREY_8.shape
    for share in (0.4, 0.7, 0.97):
        path.write_bytes(data[: int(share * len(data))] + b"\xff\xd9")
        with pytest.raises(InputError, match="cut off"):
            read_picture(path)


@pytest.mark.parametrize("format", ["JPEG", "PNG", "TIFF"])
@pytest.mark.parametrize(
    ("tags", "focal_px"),
    [
        ({"FocalLengthIn35mmFilm": 50}, 125),
        ({"FocalLength": 50.0, "FocalPlaneXResolution": 254.0, "ExifImageWidth": 360}, 125),
        ({"FocalLength": 50.0, "FocalPlaneXResolution": 25.0, "FocalPlaneResolutionUnit": 3}, 125),
        ({"FocalLength": 50.0, "FocalLengthIn35mmFilm": 0}, None),
    ],
)
def test_a_photos_focal_length_is_a_guess_at_the_field(path, format, tags, focal_px):
    exif = Image.Exif()
    exif[ExifTags.IFD.Exif] = {
        ExifTags.Base[name]: value for name, value in (tags | {"ExposureTime": 2.5}).items()
    }
    path.write_bytes(encoded(pillow(GREY_8, format, exif=exif.tobytes())))
    details = read_picture(path).details
    assert (details.fields, details.exposure_s) == ((), 2.5)
    assert details.fov_guess_deg == (focal_px and pytest.approx(2 * np.degrees(np.arctan(45 / focal_px))))


def huge_png(width, height):
    data = bytearray(encoded(FORMS["png"][1]))
    data[16:24] = struct.pack(">II", width, height)
    data[29:33] = struct.pack(">I", zlib.crc32(data[12:29]))
    return data


def huge_tiff(width, height):
    file = io.BytesIO(encoded(tiff(GREY, metadata=None)))
    with tifffile.TiffFile(file) as opened:
        for tag, value in (("ImageWidth", width), ("ImageLength", height), ("RowsPerStrip", height)):
            opened.pages[0].tags[tag].overwrite(value)
    return file.getvalue()


def huge_fits(width, height):
    header = fits.PrimaryHDU(GREY).header
    header.update(NAXIS1=width, NAXIS2=height)
    return header.tostring().encode() + bytes(2880)


def huge_npy(width, height):
    header = {"descr": "<f8", "fortran_order": False, "shape": (height, width)}
    return encoded(lambda file: np.lib.format.write_array_header_1_0(file, header))


def huge_pgm(width, height):
    return f"P5 {width} {height} 65535\n".encode()


@pytest.mark.parametrize("size", [(16_385, 10), (12_000, 12_000), (1_000_000, 1_000_000)])
@pytest.mark.parametrize("header", [huge_png, huge_tiff, huge_fits, huge_npy, huge_pgm])
def test_too_large_a_picture_is_refused_from_its_header(path, header, size):
    path.write_bytes(header(*size))
    with pytest.raises(InputError, match="beyond the limit"):
        read_picture(path)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"SIMPLE  =".ljust(9_000_000), "header has no end"),
        (gzip.compress(b"\xc0SFM") + 4000 * gzip.compress(b" " * 2**20), "not a FITS file; unpack it"),
    ],
    ids=["header", "gzip"],
)
def test_a_long_file_that_is_no_picture_is_refused_from_its_start(path, data, cause):
    path.write_bytes(data)
    with pytest.raises(InputError, match=cause):
        read_picture(path)


def claiming(data, key, number):
    start = data.index(f"{key:8}= ".encode()) + 10
    return data[:start] + f"{number:20}".encode() + data[start + 20 :]


@pytest.mark.parametrize("form", ["ser", "fits", "fits gzip", "fits rice"])
@pytest.mark.parametrize("count", [7, 10**9])
def test_a_stack_that_claims_more_frames_gives_those_that_it_has(path, form, count):
    frames, found = np.tile(STACK, (1, 2, 3)), []
    cube = claiming(encoded(fits_file(fits.PrimaryHDU(frames))), "NAXIS3", count)
    tiled = claiming(encoded(fits_file(fits.PrimaryHDU(), fits.CompImageHDU(frames))), "ZNAXIS3", count)
    forms = {"ser": encoded(ser(frames, count=count)), "fits": cube, "fits gzip": gzip.compress(cube)}
    path.write_bytes(forms.get(form, tiled))
    with pytest.raises(InputError, match=f"claims {count:,} frames, and it holds 6"):
        for picture in read_pictures(path):
            found.append(picture.counts)
    assert np.array_equal(found, frames)


def overfull_tile(file):
    """One tile of gzip, which holds far more than the header says."""
    data = encoded(
        fits_file(
            fits.PrimaryHDU(), fits.CompImageHDU(GREY, compression_type="GZIP_1", tile_shape=GREY.shape)
        )
    )
    tile = 1100 * gzip.compress(bytes(2**20))
    file.write(
        claiming(data[:5760], "PCOUNT", len(tile)) + struct.pack(">2i", len(tile), 0) + tile + bytes(2880)
    )


def overfull_png(file):
    data = bytearray(imagecodecs.png_encode(np.zeros((1500, 900, 3), np.uint16)))
    data[20:24] = struct.pack(">I", 60)
    data[29:33] = struct.pack(">I", zlib.crc32(data[12:29]))
    file.write(data)


def overfull_jpeg_strip(file):
    strip = bytearray(encoded(pillow(GREY_8, "JPEG")))
    start = strip.index(b"\xff\xc0") + 5
    strip[start : start + 4] = struct.pack(">2H", 3000, 3000)
    tifffile.imwrite(
        file, iter([bytes(strip)]), shape=GREY.shape, dtype="u1", compression="jpeg", rowsperstrip=60
    )


BLACK = np.zeros((20, 512, 512), np.uint16)
BOMBS = {
    "gzip": lambda file: file.write(
        gzip.compress(encoded(FORMS["fits bzero"][1])) + 9 * gzip.compress(bytes(2**20))
    ),
    "bzip2": lambda file: file.write(
        bz2.compress(encoded(FORMS["fits bzero"][1])) + 9 * bz2.compress(bytes(2**20))
    ),
    "fits tiles": fits_file(
        fits.PrimaryHDU(), fits.CompImageHDU(BLACK, compression_type="GZIP_1", tile_shape=(1, 512, 512))
    ),
    "png": overfull_png,
    "tiff pages": tiff(BLACK, compression="zlib"),
    "tiff tiles": tiff(GREY, compression="zlib", tile=(2048, 2048)),
}


@pytest.mark.parametrize("form", BOMBS)
def test_a_file_is_read_only_if_it_unpacks_to_within_the_limit(path, form, monkeypatch):
    path.write_bytes(encoded(BOMBS[form]))
    monkeypatch.setattr(expansion, "MOST_BYTES", 2**24)
    assert read_picture(path).counts.ndim == 2
    monkeypatch.setattr(expansion, "MOST_BYTES", 2**22)
    with pytest.raises(InputError, match="would unpack to over"):
        read_picture(path)


@pytest.mark.parametrize("write", [overfull_tile, overfull_jpeg_strip])
def test_a_tile_is_held_to_the_limit_whatever_the_header_says(path, write, monkeypatch):
    path.write_bytes(encoded(write))
    monkeypatch.setattr(expansion, "MOST_BYTES", 2**22)
    with pytest.raises(InputError, match="would unpack to over"):
        read_picture(path)


@pytest.mark.parametrize("form", ["fits gzip", "fits rice", "tiff pages"])
def test_a_video_that_compresses_as_noise_does_may_be_of_any_length(path, form, monkeypatch):
    path.write_bytes(encoded(STACKS[form][1]))
    monkeypatch.setattr(expansion, "MOST_BYTES", 1000)
    assert len(list(read_pictures(path))) == len(STACK)


class Trap:
    def __reduce__(self):
        return pytest.fail, ("an input was unpickled",)


def test_nothing_is_unpickled(path):
    path.write_bytes(encoded(lambda file: np.save(file, np.full((2, 2), Trap()))))
    with pytest.raises(InputError, match="integers or floats, not object"):
        read_picture(path)


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.png: cannot read it: No such file"):
        read_picture(tmp_path / "absent.png")
    with pytest.raises(InputError, match="directory"):
        read_picture(tmp_path)


@pytest.mark.parametrize("suffix", [".png", ".TIF", ".fits", ".pgm", ".npy", ".NPY"])
@pytest.mark.parametrize("kind", [None, Kind.RENDER])
def test_what_is_written_reads_back(tmp_path, suffix, kind):
    write_picture(tmp_path / f"sky{suffix}", GREY.astype(int), 12.5, kind=kind)
    assert is_sealed(tmp_path / f"sky{suffix}", Kind.RENDER) == bool(kind)
    picture = read_picture(tmp_path / f"sky{suffix}")
    assert np.array_equal(picture.counts, GREY)
    assert [field.fov_deg for field in picture.details.fields] == [pytest.approx(12.5)] * (suffix == ".fits")
