"""What the attributes of the CF convention say, where xarray leaves them unread."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from regtrust._base.arrays import Array
from regtrust._io import numbers, units
from regtrust._io.headers import Heading

_SYSTEMS = """
    crs_wkt spatial_ref wkt crs esri_pe_string proj4 proj4text proj4string proj4_string
    proj4_params epsg_code epsg
""".split()  # noqa: SIM905
_CODES = ("_fillvalue", "missing_value", "nodata", "nodatavals", "nodata_value", "moved")
_PACKING = (("scale_factor", 1), ("add_offset", 0))
_MOST_CODES = 3  # More different values than this outside a valid range are not codes.


def _attribute(variable: Any, key: str) -> Any:
    """xarray moves those that it has acted on into the encoding."""
    return variable.attrs.get(key, variable.encoding.get(key))


def without_bounds(dataset: Any) -> Any:
    """The edges of cells are two-dimensional too, but they are no data."""
    named = {str(_attribute(own, "bounds")) for own in dataset.variables.values()}
    usual = ("_bnds", "_bounds")
    return dataset.drop_vars([k for k in dataset.variables if k in named or str(k).endswith(usual)])


def _lowered(variable: Any) -> dict[str, Any]:
    return {str(key).lower(): own for key, own in variable.attrs.items()}


def heading(name: Any, variable: Any) -> Heading:
    given = _lowered(variable)
    return Heading.described(name, given.get("units", given.get("unit")), given.get("long_name"))


def _numbers(variable: Any) -> tuple[Array, Array]:
    """As they are meant, and as they are stored."""
    found = np.asarray(variable.values).astype(float)
    scale, offset = (variable.encoding.get(*own) for own in _PACKING)
    packed = (found - offset) / scale
    if _stored(variable).kind in "iu" and (scale, offset) != (1, 0):
        packed = packed.round()
    # An object that was opened without mask_and_scale is still packed.
    scale, offset = (variable.attrs.get(*own) for own in _PACKING)
    return found * float(scale) + offset, packed


def _stored(variable: Any) -> np.dtype:
    return np.dtype(variable.encoding.get("dtype", variable.dtype))


def _invalid(variable: Any, found: Array, packed: Array) -> Array:
    """Which values lie outside the valid range."""
    both, stored = np.ravel(variable.attrs.get("valid_range", [])), _stored(variable)
    limits = both if both.size == 2 else [variable.attrs.get(k) for k in ("valid_min", "valid_max")]
    blank = np.zeros(found.shape, bool)
    for limit, beyond in zip(map(np.asarray, limits), (np.less, np.greater), strict=True):
        if limit.dtype.kind not in "iuf":
            continue
        rounded = limit.astype(stored) if stored == np.float32 else limit
        readings = [beyond(packed, rounded)]
        # The limit should be packed like the data. A float is not, and another integer may not be.
        if stored.kind in "iu" and limit.dtype != stored:
            readings = [beyond(found, limit), *readings * (limit.dtype.kind != "f")]
        blank |= min(readings, key=np.sum)
    return blank


def values(variable: Any, ranged: bool = True) -> Array:
    """With NaN for its codes, where nothing was written, and if `ranged` outside its valid range.

    Positions are not, since longitudes that were moved to 0-360 often keep their old range.
    """
    if variable.dtype.kind not in "iuf":
        return np.asarray(variable.values)
    (found, packed), stored = _numbers(variable), _stored(variable)
    blank = _invalid(variable, found, packed) if ranged else np.zeros(found.shape, bool)
    from_file = "dtype" in variable.encoding and _attribute(variable, "_FillValue") is None
    if from_file and stored.kind in "iu" and stored.itemsize > 1:
        extremes = np.iinfo(stored)  # The default fill of floats is 1e37, which is never data.
        blank |= packed == (extremes.max if stored.kind == "u" else extremes.min + 1)
    given = _lowered(variable) | {"moved": variable.encoding.get("missing_value", [])}
    words = [str(own) for key in _CODES for own in np.ravel(given.get(key, []))]
    codes = [float(own) for own in words if numbers.is_float(own) and own.isascii()]
    return np.where(blank | np.isnan(numbers.blank_codes(packed, codes)), np.nan, found)


def warnings_of(name: str, dataset: Any, key: Any) -> Iterator[str]:
    """What the attributes of this variable leave in doubt."""
    variable = dataset[key]
    if variable.dtype.kind in "iuf" and {"valid_range", "valid_min", "valid_max"} & {
        *variable.attrs
    }:
        found, packed = _numbers(variable)
        dropped = found[_invalid(variable, found, packed)]
        if np.unique(dropped).size > _MOST_CODES:
            yield (
                f"the valid range of {key!r} in {name} leaves out {dropped.size:,} values, from "
                f"{dropped.min():.6g} to {dropped.max():.6g}; if they are data, remove that range"
            )
    mapping = _mapping(variable)
    if mapping and coordinate_system(dataset, [variable], Heading("")) is None:
        yield (
            f"{name} has no coordinate system in its grid mapping {mapping!r}, so any lengths are "
            "taken to be true on the ground"
        )


def _mapping(variable: Any) -> str:
    return str(_attribute(variable, "grid_mapping") or "").split(":")[0].strip()


def coordinate_system(dataset: Any, variables: list[Any], easting: Heading) -> Any:
    """That of the variables' grid mapping, or any that the dataset names."""
    mappings = [dataset[key] for key in map(_mapping, variables) if key in dataset.variables]
    scalars = [own for own in dataset.variables.values() if own.ndim == 0]
    for attributes in map(_lowered, (*mappings, *variables, dataset, *scalars)):
        if texts := [attributes[k] for k in _SYSTEMS if str(attributes.get(k, "")).strip()]:
            return int(texts[0]) if isinstance(texts[0], np.number) else texts[0]
        if "grid_mapping_name" in attributes:
            # The false origin is in the unit of the coordinates; pyproj takes it for metres.
            factor = easting.unit.factor if easting.unit and easting.kind == units.LENGTH else 1
            false = {
                k: attributes[k] * factor
                for k in ("false_easting", "false_northing")
                if k in attributes
            }
            return {**attributes, **false}
    return None
