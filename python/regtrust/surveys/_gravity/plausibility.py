"""What the numbers of a gravity survey show that its headings do not."""

from __future__ import annotations

import numpy as np

from regtrust._base.arrays import Array
from regtrust._io import headers, numbers
from regtrust._io.table import Table

# From an aircraft over the equator to the ground at a pole, in mGal, with a margin.
_OBSERVED = (974_000.0, 984_000.0)
_OTHER_UNITS = (1e5, 1e3, 0.1, 1e-3)  # m/s², Gal, gravity units and µGal, in mGal.
_GREATEST_ANOMALY = 5000.0  # mGal. That of Olympus Mons is about 3,500.
# Times the range of the other stations. Even a point mass under one shows more at its neighbours,
# unless it is shallower than half their spacing.
_WILD = 10.0
_FEWEST = 10  # Different values, to show that range.


def check_anomaly(table: Table, column: int, raw: Array, factor: float, stated: bool) -> None:
    """`raw` is the column as it was read, `factor` its unit, and `stated` whether that was said."""
    rows = np.flatnonzero(np.isfinite(raw))
    values = raw[rows]
    middle = float(np.median(values))
    for unit in (factor, *_OTHER_UNITS * (not stated)):
        low, high = np.quantile(values, [0.1, 0.9]) * unit
        if _OBSERVED[0] < low and high < _OBSERVED[1]:
            raise ValueError(
                f"{table.label(column)!r} in {table.name} is near {middle:,.6g}, so it is observed "
                "gravity and not an anomaly; reduce the data to a Bouguer anomaly first, or choose "
                "another column with --value"
            )
    row = int(np.abs(values - middle).argmax())
    extreme, rest = values[row], np.unique(values[values != values[row]])
    if not rest.size:
        return
    apart = np.abs(rest - extreme).min() / (np.ptp(rest) or np.inf)
    finding = f"{table.where(rows[row])} has an anomaly of {extreme * factor:,.9g} mGal"
    advice = f"if it means no data, give --nodata {extreme:.9g}"
    if abs(extreme - middle) * factor > _GREATEST_ANOMALY and apart <= 1:
        raise ValueError(
            f"{finding}, out of all proportion; give the right unit with --unit, or codes for no "
            "data with --nodata"
        )
    usual = rest.size >= _FEWEST
    if abs(extreme - middle) * factor > _GREATEST_ANOMALY or (usual and apart > _WILD):
        raise ValueError(f"{finding}, out of all proportion to the rest; {advice}")
    if usual and apart > 1:
        table.warn(f"{finding}, further from the rest than they are from each other; {advice}")


def warn_of_unused_height(table: Table, used: list[int]) -> None:
    """Stations in the air see a smoother field, which passes for a deeper or a flatter body."""
    on_the_ground = "the stations are taken to be on the model's top"
    for k, heading in enumerate(table.headings):
        if k in used or not heading.means(headers.HEIGHTS):
            continue
        if np.nan_to_num(numbers.parse(table.frame[k], table.decimal_mark)[0]).any():
            table.warn(
                f"column {heading.text!r} of {table.name} is not used, and {on_the_ground}; "
                "give --height-column if it is their height above that, --elevation if it is "
                "the ground's, or --height 0 to do without"
            )
            return
    if height := table.declarations.number("height_over_ell"):
        table.warn(
            f"the header of {table.name} gives a height of {height:g} m, but {on_the_ground}; "
            "give their height above that with --height"
        )
