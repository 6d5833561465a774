"""One small gravity map, and what it takes to save it in other forms and read it back."""

import numpy as np
import pandas as pd

from regtrust.models import GravityGrid
from regtrust.surveys._gravity.stations import Flags, read_stations

EAST, NORTH = 5e5 + 500.0 * np.arange(12), 5.2e6 + 400.0 * np.arange(10)
E, N = np.meshgrid(EAST, NORTH)
DEPTH = 600 * np.exp(-((E - 5.02e5) ** 2 + (N - 5.202e6) ** 2) / 1500**2)
_NOISE = 0.03 * np.random.default_rng(0).normal(size=E.shape)
WHOLE = (GravityGrid(EAST, NORTH, -400)(DEPTH) + _NOISE).round(4)
ANOMALY = WHOLE.copy()
ANOMALY[2, 3] = np.nan
TABLE = pd.DataFrame({"x": E.ravel(), "y": N.ravel(), "z": ANOMALY.ravel()})


def read(source, **flags):
    return read_stations(source, Flags(**flags))


def assert_same(stations, x=E, y=N, anomaly=ANOMALY, atol=1e-4):
    """The stations are these nodes, less the blank ones, which are counted."""
    kept = np.isfinite(anomaly)
    found, expected = (
        own[:, np.lexsort(own[:2].round(1))]
        for own in (
            np.array([stations.x, stations.y, stations.anomaly]),
            np.array([x[kept], y[kept], anomaly[kept]]),
        )
    )
    np.testing.assert_allclose(found, expected, rtol=1e-11, atol=atol)
    assert stations.report["left_out"] == (~kept).sum()


def rows(values, blank):
    return "\n".join(" ".join(map(str, row)) for row in np.nan_to_num(values, nan=blank)) + "\n"


def grid(values=ANOMALY, **attributes):
    import xarray

    axes = {"northing": NORTH, "easting": EAST}
    return xarray.DataArray(values, axes, name="bouguer", attrs=attributes)


def geotiff(path, values=ANOMALY, crs="EPSG:32632", shift=None, **options):
    import rasterio

    shift = shift or rasterio.Affine(500, 0, EAST[0] - 250, 0, -400, NORTH[-1] + 200)
    size = values.shape[::-1]
    with rasterio.open(
        path, "w", "GTiff", *size, 1, crs, shift, "float64", -5e4, **options
    ) as file:
        file.write(np.nan_to_num(values[::-1], nan=-5e4), 1)
    return path
