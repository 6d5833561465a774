"""A grid in any format gives the same depths, which are written back in its coordinates."""

import sys

import numpy as np
import pandas as pd
import pytest

from helpers import rms
from regtrust.surveys import invert_gravity
from survey_files import ANOMALY, DEPTH, EAST, NORTH, TABLE, geotiff, grid, rows

xarray, rasterio, pyproj = map(pytest.importorskip, ("xarray", "rasterio", "pyproj"))

GRID = grid()


def surfer(path, values=ANOMALY, header="12 10"):
    ranges = f"{EAST[0]} {EAST[-1]}\n{NORTH[0]} {NORTH[-1]}\n-9 0"
    path.write_text(f"DSAA\n{header}\n{ranges}\n{rows(values, 1.70141e38).rstrip()}")


def in_km_and_microgal(path):
    grid = (1000 * GRID).assign_attrs(units="µGal")
    grid.assign_coords(
        {k: (k, grid[k].values / 1000, {"units": "km"}) for k in grid.dims}
    ).to_netcdf(path)


WRITERS = {
    "a.grd": surfer,
    "a.tif": geotiff,
    "a.nc": lambda path: GRID.to_netcdf(path),
    "flipped.grd": lambda path: GRID[::-1].T.to_netcdf(path),
    "km.nc": in_km_and_microgal,
    "a.xyz": lambda path: np.savetxt(path, TABLE.fillna(-9999).sample(frac=1, random_state=0)),
}


@pytest.fixture(scope="module")
def clean():
    return invert_gravity(TABLE, -400)


@pytest.mark.parametrize("name", [*WRITERS, "xarray"])
def test_every_format_gives_the_same_depths(tmp_path, clean, name):
    if name in WRITERS:
        WRITERS[name](tmp_path / name)
    found = invert_gravity(tmp_path / name if name in WRITERS else GRID, -400)
    pd.testing.assert_frame_equal(found.table, clean.table, atol=1e-3)
    assert found.summary["left_out"] == 1 and rms(found.table.depth - DEPTH.ravel()) < 15


def test_outputs_keep_the_coordinate_system(tmp_path):
    geotiff(tmp_path / "in.tif")
    found = invert_gravity(tmp_path / "in.tif", -400, out=tmp_path / "out.tif")
    found.save(tmp_path / "out.nc")
    with rasterio.open(tmp_path / "out.tif") as out, rasterio.open(tmp_path / "in.tif") as source:
        assert (out.crs, out.transform) == (source.crs, source.transform)
        assert (out.read(1)[::-1] == found.result.x).all()
    stored = xarray.load_dataset(tmp_path / "out.nc")
    assert (
        pyproj.CRS(stored.spatial_ref.crs_wkt).to_epsg() == 32632
        and (stored.depth.values == found.result.x).all()
    )


def test_degrees_are_projected(tmp_path, clean):
    lon, lat = pyproj.Transformer.from_crs(32632, 4326, always_xy=True).transform(TABLE.x, TABLE.y)
    known = pd.DataFrame({"lon": lon[[64]], "lat": lat[[64]], "depth": DEPTH.flat[64]})
    found = invert_gravity(
        pd.DataFrame({"Lat": lat, "Lon": lon, "g": TABLE.z}), -400, known=known, known_error=0
    )
    assert found.summary["crs"] == "EPSG:32632" and found.summary["known"]["rms_misfit"] < 1
    assert found.summary["max_depth"] == pytest.approx(clean.summary["max_depth"], rel=0.05)
    assert found.table.longitude.between(8.99, 9.09).all()
    unnamed = pd.DataFrame({"x": lon, "y": lat, "g": TABLE.z})
    with pytest.raises(ValueError, match="--coordinates"):
        invert_gravity(unnamed, -400)
    assert invert_gravity(unnamed, -400, coordinates="degrees").summary["crs"] == "EPSG:32632"


def test_a_grid_in_degrees_is_written_on_its_own_nodes(tmp_path):
    grid = xarray.DataArray(
        ANOMALY, {"lat": 47 + 0.0036 * np.arange(10), "lon": 9 + 0.00657 * np.arange(12)}
    )
    invert_gravity(grid, -400, out=tmp_path / "out.nc")
    stored = xarray.load_dataset(tmp_path / "out.nc")
    assert (stored.longitude.values == grid.lon.values).all() and rms(
        stored.depth.values - DEPTH
    ) < 25


def test_damaged_or_huge_grids_are_refused(tmp_path):
    path = tmp_path / "a.grd"
    for options, words in (
        ({"values": ANOMALY[:9]}, "line 14 with 108 values"),
        ({"header": "90000 90000"}, "--cell-size"),
    ):
        surfer(path, **options)
        with pytest.raises(ValueError, match=words):
            invert_gravity(path, -400)
    surfer(path)
    path.write_text(path.read_text().replace("1.70141e+38", "oops"))
    with pytest.raises(ValueError, match="line 8"):
        invert_gravity(path, -400)


def test_a_missing_extra_names_the_install_command(tmp_path, monkeypatch, cli):
    geotiff(tmp_path / "a.tif")
    monkeypatch.setitem(sys.modules, "rasterio", None)
    status, _, errors = cli("gravity", tmp_path / "a.tif", "--density", -400)
    assert status == 2 and 'pip install "regtrust[geo]"' in errors
