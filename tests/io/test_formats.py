"""Each format gives the same stations, and a damaged or foreign file is refused by name."""

import gzip
import io
import os
import struct
import zipfile
import zlib

import numpy as np
import pytest

from regtrust.surveys import invert_gravity
from survey_files import ANOMALY, EAST, NORTH, TABLE, E, N, assert_same, geotiff, grid, read, rows

xarray, rasterio, pyproj = map(pytest.importorskip, ("xarray", "rasterio", "pyproj"))
UTM = pyproj.CRS(32632)


def turned(degrees):
    nodes = (E - EAST[0] + 1j * (N - NORTH[0])) * np.exp(1j * np.radians(degrees))
    return EAST[0] + nodes.real, NORTH[0] + nodes.imag


def put(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def gxf(stored=ANOMALY, body=None, **objects):
    header = {"TITLE": "A map", "POINTS": stored.shape[1], "ROWS": stored.shape[0], "DUMMY": -1e6}
    header |= {"PTSEPARATION": 500, "RWSEPARATION": 400, "XORIGIN": EAST[0], "YORIGIN": NORTH[0]}
    labels = "".join(f"#{label}\n{value}\n" for label, value in (header | objects).items())
    return f"A comment\n{labels}#GRID\n{body or rows(stored, -1e6)}"


@pytest.mark.parametrize(
    ("sense", "stored"),
    [
        *((1, ANOMALY), (-2, ANOMALY[::-1]), (3, ANOMALY[::-1, ::-1]), (-4, ANOMALY[:, ::-1])),
        *(
            (-1, ANOMALY.T),
            (2, ANOMALY[::-1].T),
            (-3, ANOMALY[::-1, ::-1].T),
            (4, ANOMALY[:, ::-1].T),
        ),
    ],
)
def test_gxf_in_every_sense(tmp_path, sense, stored):
    steps = {"PTSEPARATION": 400, "RWSEPARATION": 500} if stored.shape != ANOMALY.shape else {}
    assert_same(read(put(tmp_path / "a.gxf", gxf(stored, SENSE=sense, **steps))))


def test_gxf_with_a_transform_units_a_rotation_and_a_projection(tmp_path):
    text = gxf(
        (1000 * ANOMALY - 5) / 0.1,
        TRANSFORM='0.1, 5, "microgal"',
        UNIT_LENGTH="km,1000",
        **{"PTSEPARATION": 0.5, "RWSEPARATION": 0.4, "XORIGIN": 500, "YORIGIN": 5200},
        ROTATION=30,
        MAP_PROJECTION='"WGS 84 / UTM zone 32N"\n"WGS 84",6378137,0.0818191908426215,0\n'
        '"Transverse Mercator",0,9,0.9996,500000,0',
    )
    stations = read(put(tmp_path / "a.gxf", text))
    assert_same(stations, *turned(30))
    move = pyproj.Transformer.from_crs(stations.frame.crs, UTM, always_xy=True)
    assert move.transform(5.1e5, 5.2e6) == pytest.approx((5.1e5, 5.2e6), abs=0.01)


def test_compressed_gxf_agrees_with_gdal(tmp_path):
    def word(value):
        return (
            "!!!"
            if np.isnan(value)
            else "".join(chr(37 + int(value) // 90**k % 90) for k in (2, 1, 0))
        )

    values = ANOMALY.copy()
    values[0] = -0.5
    lines = ["".join(map(word, row)) for row in ((values + 20) * 1e4).round()]
    lines[0] = '"""' + word(12) + lines[0][:3]
    path = put(tmp_path / "a.gxf", gxf(body="\n".join(lines), GTYPE=3, TRANSFORM="0.0001 -20"))
    assert_same(read(path), anomaly=values)
    with rasterio.open(path) as raster:
        np.testing.assert_allclose(
            raster.read(1, masked=True).filled(np.nan)[::-1], values, atol=1e-4
        )


def esri(corner="corner"):
    west, south = (EAST[0] - 250, NORTH[0] - 200) if corner == "corner" else (EAST[0], NORTH[0])
    header = f"NCOLS 12\nNROWS 10\nxll{corner} {west}\nyll{corner} {south}\ndx 500\ndy 400\n"
    return f"{header}NODATA_value -77\n{rows(ANOMALY[::-1], -77)}"


@pytest.mark.parametrize("corner", ["corner", "center"])
@pytest.mark.parametrize(
    "projection", [UTM.to_wkt("WKT1_ESRI"), "Projection UTM\nZone 32\nDatum WGS84\nUnits METERS\n"]
)
def test_esri_ascii(tmp_path, corner, projection):
    put(tmp_path / "a.prj", projection)
    stations = read(put(tmp_path / "a.asc", esri(corner).replace(".", ",").encode("utf-8-sig")))
    assert_same(stations)
    assert stations.frame.crs.to_epsg() == 32632


def oasis(dtype="<f4", order=1, compressed=False, rotation=0):
    dtype = np.dtype(dtype)
    multiplier, dummy = (1, -1e32) if dtype.kind == "f" else (1000, -np.iinfo(dtype).max)
    stored = np.nan_to_num(((ANOMALY - 2) * multiplier).round(4 * (multiplier == 1)), nan=dummy)
    stored, steps = (stored, (500, 400)) if order == 1 else (stored.T, (400, 500))
    layout = dtype.itemsize + 1024 * compressed, "uif".index(dtype.kind), *stored.shape[::-1], order
    header = struct.pack("<5i7d", *layout, *steps, EAST[0], NORTH[0], rotation, 2, multiplier)
    body = stored.astype(dtype).tobytes()
    if compressed:
        blocks = [
            bytes(16) + zlib.compress(own)
            for own in (body[: len(body) // 2], body[len(body) // 2 :])
        ]
        offsets = 552, 552 + len(blocks[0])
        body = struct.pack("<4i2q2i", 0, 0, 2, 5, *offsets, *map(len, blocks)) + b"".join(blocks)
    return header.ljust(512, b"\0") + body


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"dtype": "<f8"},
        {"dtype": "<i2"},
        {"order": -1},
        {"compressed": True},
        {"rotation": -20},
    ],
    ids=str,
)
def test_oasis_montaj_agrees_with_harmonica(tmp_path, options):
    stations = read(path := put(tmp_path / "a.grd", oasis(**options)))
    assert_same(stations, *turned(options.get("rotation", 0)), atol=1e-3)
    theirs = pytest.importorskip("harmonica").load_oasis_montaj_grid(path)
    assert_same(read(theirs), *turned(options.get("rotation", 0)), atol=1e-3)


def test_oasis_montaj_takes_its_system_from_the_file_beside_it(tmp_path):
    put(
        tmp_path / "a.grd.xml",
        '<geosoft xmlns="urn:example"><georeference><projection wellknown_epsg="32632">'
        '<units name="m"/></projection></georeference></geosoft>',
    )
    assert read(put(tmp_path / "a.grd", oasis())).frame.crs == UTM


@pytest.mark.parametrize("pixels", [0, 1])
def test_the_old_netcdf_grid_of_gmt(tmp_path, pixels):
    margin = pixels * np.array([-0.5, 0.5])
    xarray.Dataset(
        {
            "x_range": ("side", (EAST[[0, -1]] + 500 * margin) / 1000, {"units": "x [km]"}),
            "y_range": ("side", NORTH[[0, -1]] + 400 * margin, {"units": "user_y_unit"}),
            "z_range": ("side", [-99, 0], {"units": "gu"}),
            "spacing": ("side", [0.5, 400]),
            "dimension": ("side", [12, 10]),
            "z": ("xysize", 10 * ANOMALY[::-1].ravel(), {"node_offset": pixels}),
        }
    ).to_netcdf(path := tmp_path / "a.grd", format="NETCDF3_CLASSIC")
    assert_same(read(path))


def test_a_geotiff_with_a_vertical_system(tmp_path):
    stations = read(geotiff(tmp_path / "a.tif", crs="EPSG:32632+5773"))
    assert_same(stations)
    assert stations.frame.crs == UTM


def test_a_rotated_geotiff(tmp_path):
    shift = rasterio.Affine(500, 0, -250, 0, -400, NORTH[-1] - NORTH[0] + 200)
    shift = rasterio.Affine.translation(EAST[0], NORTH[0]) * rasterio.Affine.rotation(25) * shift
    assert_same(read(geotiff(tmp_path / "a.tif", shift=shift)), *turned(25))


def test_bounds_are_no_data_and_a_mapping_needs_no_wkt(tmp_path):
    mapping = {key: own for key, own in UTM.to_cf().items() if key != "crs_wkt"}
    dataset = grid(grid_mapping="utm").rename("z").to_dataset()
    dataset["utm"] = ((), 0, mapping | {"false_easting": 500.0})
    for name, axis in (("easting", EAST / 1e3), ("northing", NORTH / 1e3)):
        dataset[name] = (name, axis, {"units": "km", "bounds": f"{name}_edges"})
        dataset[f"{name}_edges"] = ((name, "two"), axis[:, None] + [-0.2, 0.2])
    dataset.to_netcdf(path := tmp_path / "a.nc")
    for source in (path, xarray.load_dataset(path, decode_coords="all").z):
        assert_same(stations := read(source))
        assert stations.frame.crs.equals(UTM, ignore_axis_order=True)


def test_a_system_that_is_not_understood_is_refused():
    dataset = grid(grid_mapping="m").to_dataset().assign(m=((), 0, {"grid_mapping_name": "odd"}))
    with pytest.raises(ValueError, match=r"coordinate system.*--coordinates"):
        read(dataset)
    assert_same(read(dataset, coordinates="m"))


def test_positions_in_other_variables_than_the_dimensions():
    plain = xarray.Dataset({"g": (("j", "i"), ANOMALY)}, {"j": range(10), "i": range(12)})
    assert_same(read(plain.assign(easting=("i", EAST), northing=("j", NORTH))))
    x, y = (((("j", "i"), own)) for own in turned(40))
    assert_same(read(plain.assign(x=x, y=y)), *turned(40))


def test_a_list_of_stations_keeps_its_system():
    dataset = TABLE.rename(columns={"z": "g"}).to_xarray().assign_attrs(crs="EPSG:32632")
    assert_same(stations := read(dataset))
    assert stations.frame.crs == UTM


@pytest.mark.parametrize(
    "form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF3_64BIT_DATA", "NETCDF4"]
)
@pytest.mark.parametrize("unlimited", [[], ["northing"]])
def test_a_netcdf_file_that_is_cut_short_is_refused(tmp_path, form, unlimited):
    path = tmp_path / "a.nc"
    grid(note="odd").to_dataset().to_netcdf(
        path, format=form, unlimited_dims=unlimited, engine="netcdf4"
    )
    assert_same(read(path))
    size = path.stat().st_size
    for length in (size - 1, size - 900, 100, 6):
        os.truncate(path, length)
        with pytest.raises(ValueError, match="cut short"):
            read(path)


def surfer_7():
    """Packed here, since some versions of GDAL fail to write it."""
    blank, ranges = 1.70141e38, (np.nanmin(ANOMALY), np.nanmax(ANOMALY))
    grid = (*ANOMALY.shape, EAST[0], NORTH[0], 500, 400, *ranges, 0, blank)
    values = np.nan_to_num(ANOMALY, nan=blank).astype("<f8").tobytes()
    fields = (b"DSRB", 4, 1, b"GRID", 72, *grid, b"DATA", len(values))
    return struct.pack("<4s2i4s3i8d4si", *fields) + values


def surfer_6(path):
    with rasterio.open(geotiff(path.with_suffix(".tif"), crs=None)) as source:
        from rasterio.shutil import copy

        copy(source, path, driver="GSBG")
    return path.read_bytes()


FILES = {
    "gxf": lambda _: gxf().encode(),
    "esri": lambda _: esri().encode(),
    "oasis": lambda _: oasis(),
    "compressed oasis": lambda _: oasis(compressed=True),
    "geotiff": lambda path: geotiff(path).read_bytes(),
    "surfer 6": surfer_6,
    "surfer 7": lambda _: surfer_7(),
}


@pytest.mark.parametrize("name", FILES)
def test_other_grids_that_are_cut_short_are_refused(tmp_path, name):
    content = FILES[name](path := tmp_path / "a.grd")
    assert_same(read(put(path, content)))
    for cut in (20, 300):
        with pytest.raises(ValueError, match=r"cut short|header promises"):
            read(put(path, content[:-cut]))


@pytest.mark.parametrize("text", [gxf(), esri()])
def test_a_word_among_the_values_is_named_by_its_line(tmp_path, text):
    lines = text.splitlines()
    lines[-2] = f"oops {lines[-2].split(' ', 1)[1]}"
    with pytest.raises(ValueError, match=f"line {len(lines) - 1} .*'oops'"):
        read(put(tmp_path / "a.txt", "\n".join(lines)))


def zipped():
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("a.csv", "x,g\n1,2\n")
    return content.getvalue()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (struct.pack("<3i10d", 4, 2, 0, 0, 30, 0, 10, 0, 1, 10, 10, 1, 0).ljust(924, b"\0"), "GMT"),
        (b"!CBD" + bytes(600), "Geosoft database"),
        (gzip.compress(b"x,g\n1,2\n"), "compressed"),
        (zipped(), "zip archive"),
        ("DatasetHeader Begin\n Version = 6\n", "ER Mapper"),
        ("north: 3\nsouth: 0\neast: 3\nwest: 0\nrows: 3\ncols: 3\n1 2 3\n4 5 6\n7 8 9\n", "GRASS"),
        ("! by us\n@map, GRID, 3\n15, 1E30, , 7, 1\n3, 2, 0, 9, 0, 9\n@\n1 2 3\n4 5 6\n", "ZMap"),
    ],
)
def test_a_format_that_is_not_read_is_named(tmp_path, content, words):
    with pytest.raises(ValueError, match=words):
        read(put(tmp_path / "a.dat", content))


@pytest.mark.parametrize("count", ["119", "  119   ! stations"])
def test_ubc_observations(tmp_path, count):
    table = TABLE.dropna().assign(top=2100, error=0.05)[["x", "y", "top", "z", "error"]]
    text = f"{count}\n\n{table.to_csv(sep=' ', index=False, header=False)}"
    found = invert_gravity(put(tmp_path / "a.grv", text), -400)
    assert (found.table == invert_gravity(TABLE, -400).table).all(axis=None)
    with pytest.raises(ValueError, match=r"line 1 .* 119.* 118"):
        read(put(tmp_path / "a.grv", text.rsplit("\n", 2)[0]))


def test_geosoft_xyz_with_every_kind_of_line_and_padding(tmp_path):
    kinds = [
        "Line 1.1",
        "Tie 20",
        "Base 0",
        "Test 5",
        "Trend 7:1",
        "Special 9",
        "Random 1",
        "LINE10",
    ]
    lines = TABLE.to_csv(sep=" ", index=False, header=False, na_rep="*").splitlines()
    for k, kind in enumerate(kinds):
        lines.insert(14 * k, f"//Flight 3\n{kind}")
    text = "/DATE\n/01-02-20" + "\0" * 120 + "\n/ X Y BOUGUER\n/= = =\n" + "\n".join(lines)
    assert_same(read(put(tmp_path / "a.xyz", text)))
    with pytest.raises(ValueError, match=r"line 12 of .* NUL"):
        read(put(tmp_path / "a.xyz", text.replace(lines[6], lines[6][:-3] + "\0\0\0")))
