import io
import struct
import warnings
import zlib

import numpy as np
import pytest
import tifffile
from PIL import Image

from gpcl.envs.maps import read_grid, read_height_grid
from gpcl.envs.tables.file_error import DataFileError
from gpcl.envs.tasks import terrain
from gpcl.errors import GpclWarning, InputError

pytestmark = pytest.mark.filterwarnings("ignore::gpcl.errors.GpclWarning")

X, Y = np.meshgrid(np.arange(13), np.arange(11))
HILL = np.round(100 + 900 * np.exp(-((X - 7) ** 2 + (Y - 4) ** 2) / 12))


def tiff(heights, scale=(2, 3), keys=(), nodata=None, tags=(), **options):
    """Its upper left corner is at (10, 50)."""
    tags = [*tags] or [(33550, "d", 3, (*scale, 0)), (33922, "d", 6, (0, 0, 0, 10, 50, 0))]
    directory = [1, 1, 0, len(keys), *(number for key, value in keys for number in (key, 0, 1, value))]
    tags += [(34735, "H", len(directory), directory), *[(42113, "s", 0, nodata)] * (nodata is not None)]
    tifffile.imwrite(file := io.BytesIO(), heights, extratags=tags, metadata=None, **options)
    return file.getvalue()


def image(array, form="PNG", **options):
    Image.fromarray(array).save(file := io.BytesIO(), form, **options)
    return file.getvalue()


def saved(save, *arguments, **options):
    save(file := io.BytesIO(), *arguments, **options)
    return file.getvalue()


def esri(heights, place="xllcorner 10\nyllcorner 20"):
    header = f"ncols {heights.shape[1]}\nNROWS {len(heights)}\n{place}\ncellsize 2\nNODATA_value -7"
    return saved(np.savetxt, np.nan_to_num(heights, nan=-7), "%g", header=header, comments="")


def points(heights):
    rows, columns = np.nonzero(~np.isnan(heights))
    table = np.column_stack([0.3 * columns, 5 - 0.7 * rows, heights[rows, columns]])
    return saved(np.savetxt, np.random.default_rng(0).permutation(table), "%.6g")


WRITERS = {
    "lzw": lambda h: tiff(np.nan_to_num(h, nan=-7).astype(">i2"), nodata="-7", compression="lzw", predictor=True),
    "deflate": lambda h: tiff(h.astype("f4"), compression="deflate", predictor=True, tile=(16, 16)),
    "bigtiff": lambda h: tiff(np.nan_to_num(h, nan=-0.1).astype("f4"), nodata="-0.1", bigtiff=True),
    "libtiff": lambda h: image(np.nan_to_num(h, nan=-3.4e38).astype("f4"), "TIFF", compression="tiff_lzw"),
    "png": lambda h: image(np.nan_to_num(h, nan=7).astype("u2"), transparency=7),
    "esri": esri,
    "npy": lambda h: saved(np.save, np.nan_to_num(h, nan=-32768).astype("i2")),
    "npz": lambda h: saved(np.savez_compressed, h),
    "text": lambda h: saved(np.savetxt, np.nan_to_num(h, nan=-9999), "%g"),
    "points": points,
}


@pytest.fixture
def file(tmp_path):
    def write(data):
        (tmp_path / "grid").write_bytes(data.encode() if isinstance(data, str) else data)
        return tmp_path / "grid"

    return write


@pytest.mark.parametrize("form", WRITERS)
def test_each_format_round_trips_with_its_voids(form, file):
    rng = np.random.default_rng(0)
    for _ in range(8):
        heights = rng.integers(100, 3000, rng.integers(5, 20, 2)).astype(float)
        heights[rng.random(heights.shape) < 0.1] = heights[2, 2] = np.nan
        with pytest.warns(GpclWarning, match=f"no data in {np.isnan(heights).sum()} of"):
            np.testing.assert_array_equal(read_grid(file(WRITERS[form](heights))), heights)


@pytest.mark.parametrize("form", WRITERS)
def test_damage_gives_a_typed_error_or_a_grid(form, file, capfd):
    rng, whole, refused = np.random.default_rng(1), WRITERS[form](HILL), 0
    for trial in range(40):
        data = np.frombuffer(whole, np.uint8)[: rng.integers(len(whole)) if trial % 4 == 0 else None].copy()
        if trial % 4:
            data[rng.integers(min(len(data), 300), size=2)] = rng.integers(256, size=2)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error", RuntimeWarning)
                heights = read_grid(file(data.tobytes()))
        except DataFileError:
            refused += 1
        else:
            assert form not in ("png", "npz") or (heights == HILL).all()
    assert refused > 10
    assert not capfd.readouterr().err


@pytest.mark.parametrize("mark", [np.nan, -np.inf, -9999, -999, -32768, 9999, 65535, -3.4e38, 9.97e36])
@pytest.mark.parametrize("smoothing", [None, 1.0])
def test_all_of_a_void_is_unsafe_and_the_ground_beside_it_keeps_its_height(mark, smoothing):
    void = (np.hypot(X - 7, Y - 4) < 1.1) | ((X == 1) & (Y == 8))
    with pytest.warns(GpclWarning, match="no data in 6 of its 143 cells"):
        world = terrain(np.where(void, mark, HILL), limit=400, size=12, smoothing=smoothing).world
    places = np.random.default_rng(0).uniform((-6, -5), (6, 5), (4000, 2))
    cells = tuple(np.round(places[:, ::-1] * (-1, 1) + (5, 6)).astype(int).T)
    unsafe = world.unsafe(places)
    assert unsafe[void[cells] | (HILL[cells] > 650)].all()
    assert not unsafe[(HILL[cells] < 200) & (np.abs(places - (-5, -3)).max(axis=1) > 0.8)].any()


def test_a_mark_that_the_ground_leads_up_to_is_a_height():
    for heights in (HILL - 1099, HILL + 64535):
        np.testing.assert_array_equal(terrain(heights).world.heights, heights)


def test_an_unusual_mark_gets_a_warning_and_can_be_named():
    heights = np.where(X == 2, 0, HILL + 2000)
    with pytest.warns(GpclWarning, match="set nodata=0"):
        terrain(heights)
    np.testing.assert_array_equal(np.isnan(terrain(heights, nodata=0).world.heights), X == 2)
    np.testing.assert_array_equal(np.isnan(terrain(np.ma.masked_where(X == 2, HILL)).world.heights), X == 2)


SOUTH_UP = [(34264, "d", 16, (2, 0, 0, 10, 0, 3, 0, 17, 0, 0, 0, 0, 0, 0, 0, 1))]


@pytest.mark.parametrize(
    ("data", "window"),
    [
        (tiff(HILL), [(11, 18.5), (35, 48.5)]),
        (tiff(HILL, keys=[(1025, 2)]), [(10, 20), (34, 50)]),
        (tiff(HILL[::-1], tags=SOUTH_UP), [(11, 18.5), (35, 48.5)]),
        (tiff(HILL, keys=[(3076, 9002)]), 0.3048 * np.array([(11, 18.5), (35, 48.5)])),
        (tiff(HILL, (1e-5, 1e-5), [(1024, 2)]), [(-4.288, -5.56), (4.288, 5.56)]),
        (esri(HILL), [(11, 21), (35, 41)]),
        (esri(HILL, "xllcenter 10\nyllcenter 20"), [(10, 20), (34, 40)]),
        (esri(HILL, "xllcorner 500000\nyllcorner 4000000"), [(-12, -10), (12, 10)]),
        (points(HILL), [(0, -2), (3.6, 5)]),
    ],
    ids=["area", "point", "south up", "feet", "degrees", "corner", "centre", "far", "points"],
)
def test_a_file_gives_the_grids_place_and_proportions(data, window, file):
    task, sides = terrain(file(data), size=None), np.ptp(window, axis=0)
    np.testing.assert_allclose(task.window, window, atol=1e-3)
    np.testing.assert_array_equal(task.world.heights, HILL)
    np.testing.assert_allclose(terrain(file(data)).window[1], 4.5 * sides / sides.max(), atol=1e-3)


def test_a_geotiffs_mask_scale_and_offset_count(tmp_path):
    items = '<Item name="OFFSET" sample="0" role="offset">5</Item><Item name="SCALE" sample="0" role="scale">0.5</Item>'
    with tifffile.TiffWriter(tmp_path / "a.tif") as writer:
        writer.write(HILL, extratags=[(42112, "s", 0, f"<GDALMetadata>{items}</GDALMetadata>")], metadata=None)
        writer.write(X != 3, subfiletype=4, photometric="mask", metadata=None)
    np.testing.assert_array_equal(read_grid(tmp_path / "a.tif"), np.where(X != 3, HILL / 2 + 5, np.nan))


@pytest.mark.parametrize(
    ("text", "heights"),
    [
        ("0,1,2\n7.5,8.5,9.5\n4.0,8.5,1.5\n", [[7.5, 8.5, 9.5], [4, 8.5, 1.5]]),
        (",0,1\n0,7,8\n1,4,9\n", [[7, 8], [4, 9]]),
        ('"","V1","V2"\n"1",7,8\n"2",4,9\n', [[7, 8], [4, 9]]),
        (",Y,X,Z\n0,0,0,1\n1,0,1,2\n2,1,0,3\n3,1,1,5\n", [[3, 5], [1, 2]]),
        ('x,y,z,note\n0,0,1,ok\n1,0,2\n0,1,3,\n1,1,5,"a, b"\n', [[3, 5], [1, 2]]),
        ('"7,5","8,25"\n"4,5","9,5"\n', [[7.5, 8.25], [4.5, 9.5]]),
        ('"7,8"\n"4,9"\n', [[7, 8], [4, 9]]),
        ("0 0 1\n1 0 2\n0 1 3\n1 1 5\n", [[3, 5], [1, 2]]),
        ("0 1 2\n1 2 3\n2 3 4\n", [[0, 1, 2], [1, 2, 3], [2, 3, 4]]),
        ("0 1 2\n0.5 1.5 2.5\n1 2 3\n", [[0, 1, 2], [0.5, 1.5, 2.5], [1, 2, 3]]),
    ],
)
def test_labels_and_coordinates_are_not_heights(text, heights, file):
    np.testing.assert_array_equal(read_grid(file(text)), heights)


@pytest.mark.parametrize("text", ["7,8\n,\n4,9\n", "7,8,\n4,9,\n", ",\n7,8\n4,9\n", "7,8\n4,9\n,\n"])
@pytest.mark.parametrize("separator", ",;\t")
def test_a_row_or_column_of_empty_cells_is_not_left_out_in_silence(text, separator, file):
    with pytest.warns(GpclWarning, match="ends in empty cells"):
        read_grid(file(text.replace(",", separator)))


def declaring(side):
    data = bytearray(image(HILL.astype("u2")))
    data[16:24] = struct.pack(">II", side, side)
    data[29:33] = struct.pack(">I", zlib.crc32(data[12:29]))
    return bytes(data)


def retagged(data, **values):
    with tifffile.TiffFile(file := io.BytesIO(data)) as opened:
        for name, value in values.items():
            opened.pages[0].tags[name].overwrite(value)
    return file.getvalue()


@pytest.mark.parametrize("nodata", [None, "-3.4028234663852886e+38"])
def test_the_tiles_that_a_sparse_file_leaves_out_have_no_data(nodata, file):
    heights = np.tile(HILL, 2).astype("f4")
    tiles = iter([heights[:, :16], None])
    data = tiff(tiles, nodata=nodata, shape=heights.shape, dtype="f4", tile=(16, 16), compression="deflate")
    np.testing.assert_array_equal(read_grid(file(data)), np.where(np.arange(26) >= 16, np.nan, heights))


REFUSED = [
    ("0,1,2,3\n5,9,7,1\n4,4,2,6\n", "first row is evenly spaced"),
    ("0,9.5,7,3\n1,4,2,8\n2,6,6,1\n", "first column is evenly spaced"),
    ("0 10 20 30\n5 1 4 2\n10 7 1 1\n15 2 2 9\n", "row and column are evenly spaced"),
    ("nan,1,2,3\n5,9,7,1\n4,4,2,6\n", "first row is evenly spaced"),
    ('"1,207","1,208"\n"1,204","1,209"\n', "decimals or thousands"),
    ("y,10,20\n5,1,2\n6,3,4\n", "not a number"),
    (",10,20\n5,1,2\n6,3,4\n", "do not count"),
    (saved(np.savetxt, np.random.default_rng(0).random((30, 3))), "scattered"),
    ("0 0 1 9\n1 0 2 9\n0 1 3 9\n1 1 5 9\n", "name three of them"),
    (esri(HILL)[:-20], "declares 11 rows of 13"),
    (esri(HILL, "xllcorner 0"), "yllcorner and yllcenter"),
    (image(np.dstack([X, Y, X]).astype("u1")), "colours"),
    (tiff(np.dstack([X, Y, X]).astype("u1")), "several bands"),
    (tiff(HILL, tags=[(34264, "d", 16, (2, 1, 0, 0, -1, 2, *[0] * 9, 1))]), "rotated"),
    (tiff(HILL, (0, 1)), "cell size"),
    (esri(HILL).replace(b"ncols 13", b"ncols 13000000"), "limit"),
    (tiff(iter([zlib.compress(bytes(2**22))]), shape=(8, 8), dtype="f4", compression="deflate"), "damaged"),
    (declaring(9000), "limit"),
    (declaring(10**6), "limit"),
    (retagged(tiff(HILL, compression="deflate"), ImageWidth=10**8), "limit"),
    (retagged(tiff(HILL, compression="deflate", tile=(16, 16)), TileWidth=2**16, TileLength=2**16), "limit"),
]


@pytest.mark.parametrize(("data", "cause"), REFUSED, ids=[cause for _, cause in REFUSED])
def test_a_refusal_names_its_cause(data, cause, file):
    with pytest.raises(DataFileError, match=cause):
        read_height_grid(file(data))


def test_a_grid_without_a_cell_size_needs_a_size():
    with pytest.raises(InputError, match="size is needed"):
        terrain(HILL, size=None)
