"""Runs Invert4Geom on the basin of `bench.maps`, in an interpreter that has it and GMT."""

import sys
import time

import invert4geom
import numpy as np
import pandas as pd
import xarray as xr

DAMPINGS = np.logspace(-3, -1, 5)


def main(source: str, target: str) -> None:
    given = np.load(source)
    axes = {"northing": given["axis"], "easting": given["axis"]}
    flat = xr.DataArray(np.zeros(given["anomaly"].shape), axes)
    holes = pd.DataFrame(given["holes"], columns=["easting", "northing", "depth"]).eval(
        "upward = -depth"
    )
    depths, seconds = [], []
    for damping in DAMPINGS:
        start = time.perf_counter()
        # As its guide does: start through the boreholes, and take the regional field there.
        region, spacing = (
            [given["axis"][0], given["axis"][-1]] * 2,
            float(np.diff(given["axis"])[0]),
        )
        surface = invert4geom.create_topography(
            "splines", region, spacing, dampings=[1e-10], constraints_df=holes
        )
        model = invert4geom.create_model(0, 400, surface, upper_confining_layer=flat)
        data = invert4geom.create_data(
            xr.Dataset({"gravity_anomaly": flat + given["anomaly"], "upward": flat + 1})
        )
        data.inv.forward_gravity(model)
        data.inv.regional_constraints(holes, grid_method="verde", spline_dampings=1e-3)
        inversion = invert4geom.Inversion(
            data,
            model,
            solver_damping=damping,
            max_iterations=30,
            l2_norm_tolerance=given["sigma"] ** 0.5,
        )
        inversion.invert(progressbar=False)
        depths.append(-inversion.model.topography.transpose("northing", "easting").to_numpy())
        seconds.append(time.perf_counter() - start)
    np.savez(target, depths=depths, seconds=seconds)


if __name__ == "__main__":
    main(*sys.argv[1:])
