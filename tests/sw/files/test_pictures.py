import bz2
import gzip
import io
import struct
import zlib

import imagecodecs
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import Image

from starfold import InputError
from starfold.files.pictures import read_picture, write_picture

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
    "npy planes": (GREY, lambda file: np.save(file, colour(GREY, axis=0))),
    "fits bzero": (GREY, fits_file(fits.PrimaryHDU(GREY))),
    "fits bscale": (GREY_12, fits_file(scaled_fits())),
    "fits float": (GREY, fits_file(fits.PrimaryHDU(GREY.astype(">f4")))),
    "fits extension": (GREY, fits_file(fits.PrimaryHDU(), TABLE, fits.ImageHDU(GREY))),
    "fits rice": (GREY, fits_file(fits.PrimaryHDU(), fits.CompImageHDU(GREY))),
    "fits gzip": (GREY, raw(gzip.compress(encoded(fits_file(fits.PrimaryHDU(GREY)))))),
    "fits bzip2": (
        GREY,
        raw(bz2.compress(encoded(fits_file(fits.PrimaryHDU(), TABLE, fits.ImageHDU(GREY))))),
    ),
    "fits cube": (GREY, fits_file(fits.PrimaryHDU(colour(GREY, axis=0)))),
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


@pytest.mark.parametrize("form", ALL)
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
    ("start", "cause"), [(b"SIMPLE  =", "header has no end"), (b"\xc0SFM", "not a FITS file; unpack it")]
)
def test_a_small_file_that_unpacks_to_gigabytes_is_refused_from_its_start(path, start, cause):
    path.write_bytes(gzip.compress(start) + 4000 * gzip.compress(b" " * 2**20))
    with pytest.raises(InputError, match=cause):
        read_picture(path)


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
def test_what_is_written_reads_back(tmp_path, suffix):
    write_picture(tmp_path / f"sky{suffix}", GREY.astype(int), 12.5)
    picture = read_picture(tmp_path / f"sky{suffix}")
    assert np.array_equal(picture.counts, GREY)
    assert picture.fov_deg == (pytest.approx(12.5) if suffix == ".fits" else None)
