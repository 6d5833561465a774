"""Each meter's export gives the right coils and readings, and several files one survey."""

import time

import numpy as np
import pandas as pd
import pytest

from regtrust.models import Conductivity
from regtrust.surveys._emi.files import read_soundings as read

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
MINI = "cmd-mini-explorer"
HI, LO = ([f"{mode}{s}f30000h0" for s in (0.32, 0.71, 1.18)] for mode in ("HCP", "VCP"))
LINE = 2.0 * np.arange(20)


def both(*tables, **flags):
    return read(list(tables), MINI, "HCP,VCP", **flags)


def table(*headings):
    """Column k reads 10(k + 1), and 1 more in the second row."""
    values = 10.0 * np.arange(1, len(headings) + 1)
    return pd.DataFrame([values, values + 1], columns=headings)


def raw(first, x=LINE, y=0.0):
    """A CMD export whose first channel numbers its rows from `first`."""
    rows = first + np.arange(len(x), dtype=float)
    channels = {f"Cond.{k + 1}[mS/m]": rows + k / 4 for k in range(3)}
    return pd.DataFrame({"x[m]": x, "y[m]": y, **channels})


def unplaced(export):
    return export.drop(columns=["x[m]", "y[m]"])


def in_degrees(export, west=9.0):
    """At 60° north, where a degree east is 55.8 km."""
    places = {"Longitude": west + export["x[m]"] / 55_800, "Latitude": 60 + export["y[m]"] / 111e3}
    return unplaced(export).assign(**places)


def assert_each_once(found, *exports):
    for column, export in zip((0, 3), exports, strict=True):
        values = found.readings[:, column]
        assert sorted(values[~np.isnan(values)]) == sorted(export["Cond.1[mS/m]"])


def shown(coil, reading, ground=(80, 30)):
    return Conductivity([coil], [0.7], reading=reading)(ground)[0]


def quadrature(coil, spacing, frequency):
    return shown(coil, "lin") * 1e-3 * (2 * np.pi * frequency * 4e-7 * np.pi * spacing**2) / 4


@pytest.mark.parametrize(
    ("height", "given", "reading"),
    [(None, None, "F-0m"), (0.2, None, "F-0m"), (0.9, None, "F-1m"), (1, "f-0M", "F-0m")],
)
def test_a_raw_export_has_the_nearer_calibration(height, given, reading):
    found = read(raw(10), MINI, "Hi", height=height, reading=given)
    why = None if given else f"the default for a raw CMD export at {height or 0} m"
    assert (found.reading, found.report.get("reading_from")) == (reading, why)
    assert found.readings[0].tolist() == [10, 10.25, 10.5]


def test_other_files_are_lin_unless_the_flag_says():
    assert read(table(*HI)).reading == "lin" and "reading_from" not in read(table(*HI)).report
    assert read(table(*HI), reading="HalfSpace").reading == "halfspace"
    with pytest.raises(ValueError, match=r"--reading must be one of .*'F-2m'"):
        read(table(*HI), reading="F-2m")


def test_a_raw_export_beside_a_named_table_is_converted():
    hi = raw(0, [0.0]).assign(**{f"Cond.{k + 1}[mS/m]": shown(HI[k], "F-0m") for k in range(3)})
    lo = pd.DataFrame({"x": [0.0], "y": 0.0, **{coil: shown(coil, "lin") for coil in LO}})
    found = both(hi, lo)
    assert found.reading == "lin" and "converted from F-0m" in found.report["reading_from"]
    assert found.readings[0] == pytest.approx([shown(coil, "lin") for coil in HI + LO], rel=1e-6)


@pytest.mark.parametrize(
    ("heading", "instrument", "coil"),
    [
        ("HCP1QP", None, "HCP1"),
        ("PRP4QP", None, "PRP4.1"),
        ("hcphqp (mS/m)", None, "HCP0.5"),
        ("PRPH_QP", None, "PRP0.6"),
        ("PRP2.1QP", None, "PRP2.1"),
        ("EM PRP0", None, "PRP0.6"),
        ("EM HCP2", None, "HCP2"),
        ("PRP conductivity of 0.5m array [mS/m]", None, "PRP0.6"),
        ("PRP1", "dualem", "PRP1.1"),
        ("PRP1.1", "dualem", "PRP1.1"),
        ("PRPH", "DUALEM", "PRP0.6"),
        ("2mPRP_cond", "dualem", "PRP2.1"),
        ("PRP1f9000h0", "dualem", "PRP1"),
        ("PRP1f9000", None, "PRP1"),
        ("HCP1QP[mS/m] (-)", None, "HCP1"),
        ("VMD1f9000", None, "HCP1"),
        ("hmd1.5f9000", None, "VCP1.5"),
    ],
)
def test_names_of_coils(heading, instrument, coil):
    assert read(table(heading), instrument, height=0).report["coils"] == [f"{coil}f9000h0"]


def test_a_dualem_export():
    aside = ["HCP1IP", "PRPHIP", "EM HCPI1", "EM PRPIH", "HCP inphase of 1m array [ppt]"]
    export = table("x", "y", "z", "t", "HCP1QP", "PRP1QP", *aside)
    found = read(export, height=0.16)
    assert found.report["coils"] == ["HCP1f9000h0.16", "PRP1.1f9000h0.16"]
    assert found.readings[0].tolist() == [50, 60] and found.elevation.tolist() == [30, 31]
    assert found.report["unused_channels"] == aside
    with pytest.warns(UserWarning, match="not used.*'PRP1QP'"):
        assert read(export, orientation="VCP", height=0).report["coils"] == ["VCP1f9000h0"]
    with pytest.warns(UserWarning, match="off the ground.*--height"):
        read(export)


def test_a_gem2_export():
    aside = ["I_1525Hz", "MSusc1525Hz[1/1000]", "QSum", "TotalEC[mS/m]"]
    export = table("EC1525Hz[mS/m]", "EC18325Hz[S/m]", "GPSalt", "PowerLn", *aside)
    with pytest.warns(UserWarning, match="taken as --reading lin; if .* --reading halfspace"):
        found = read(export, "gem-2", height=1)
    assert found.elevation.tolist() == [30, 31]
    assert found.report["coils"] == ["HCP1.66f1525h1", "HCP1.66f18325h1"]
    assert found.readings[0].tolist() == [10, 20_000] and found.reading == "lin"
    assert found.report["unused_channels"] == aside
    with pytest.warns(UserWarning, match="off the ground.*--height"):
        assert str(read(export, "gem-2", "VCP", reading="lin").coils[0]) == "VCP1.66f1525h0"
    with pytest.raises(ValueError, match=r"--instrument gem-2, or .*--channel"):
        read(export)
    with pytest.raises(ValueError, match="omit --frequency"):
        read(export, "gem-2", frequency=1000)


@pytest.mark.parametrize("reading", ["lin", "halfspace", "F-0m", "F-1m"])
@pytest.mark.parametrize(("suffix", "parts"), [("_quad", 1e3), ("_quad [ppm]", 1e6)])
def test_a_quadrature_takes_the_surveys_definition(reading, suffix, parts):
    coil = "HCP4.49f10000h1"
    export = pd.DataFrame({coil + suffix: [parts * quadrature(coil, 4.49, 1e4)]})
    assert read(export, reading=reading).readings[0, 0] == pytest.approx(shown(coil, reading), 1e-4)


def test_quadratures_that_cannot_be_converted():
    export = pd.DataFrame({"HCP4f10000h0_quad": [5, 6, 900]})
    with pytest.warns(UserWarning, match="no uniform ground gives 1 .*row 2"):
        assert np.isnan(read(export, reading="halfspace").readings[:, 0]).tolist() == [0, 0, 1]
    with pytest.raises(ValueError, match="ppt or ppm"):
        read(table("HCP4f10000h0_quad (%)"))


def test_parts_per_million_do_not_pass_for_parts_per_thousand():
    coil = "HCP1.66f5325h1"
    export = pd.DataFrame({f"{coil}_quad": [1e6 * quadrature(coil, 1.66, 5325)]})
    with pytest.raises(ValueError, match=r"more quadrature than any ground.*\[ppm\]"):
        read(export)


@pytest.mark.parametrize(
    ("spare", "value"),
    [("HCP1_quad", 1), ("VMD2", 20), ("HCP1f9000_quad (%)", 1), ("HCP1f9000_quad", 5000)],
)
def test_a_spare_column_that_cannot_be_read_stops_nothing(spare, value):
    with pytest.warns(UserWarning, match="not used"):
        found = read(table("HCP1f9000").assign(**{spare: value}))
    assert found.report["coils"] == ["HCP1f9000h0"] and found.report["unused_channels"] == [spare]


@pytest.mark.parametrize("other", ["HCP1_quad", "EC10kHz", "HCP1QP"])
def test_the_instrument_chooses_among_styles_of_heading(other):
    with pytest.warns(UserWarning, match=f"not used.*{other}"):
        assert read(raw(10).assign(**{other: 1}), MINI, "HCP").report["coils"] == HI


def test_short_names_that_may_be_a_dualems():
    with pytest.warns(UserWarning, match="0.1 m further, and need --instrument dualem"):
        assert read(table("HCP1", "PRP1"), frequency=9000).coils[1].spacing == 1
    assert read(table("HCP1", "PRP1.1"), frequency=9000).warnings == []
    assert read(table("HCP1f9000", "PRP1f9000")).warnings == []


def test_one_measurement_is_used_once():
    coil, ec = "HCP1.66f5325h1", "EC5325Hz[mS/m]"
    export = pd.DataFrame(
        {"Q_5325Hz": [1e6 * quadrature(coil, 1.66, 5325)], ec: shown(coil, "lin")}
    )
    with pytest.warns(UserWarning, match="'Q_5325Hz'.* the same measurements$"):
        found = read(export, "gem-2", height=1, reading="lin")
    assert found.report["coils"] == [coil] and found.report["unused_channels"] == ["Q_5325Hz"]
    with pytest.warns(UserWarning, match="bucking coil"):
        other = read(export, "gem-2", height=1, coils="Q_5325Hz")
    assert other.readings == pytest.approx(found.readings)
    with pytest.warns(UserWarning, match="times what the quadratures give, so check --reading"):
        read(export.assign(**{ec: shown(coil, "halfspace")}), "gem-2", height=1, reading="lin")
    with pytest.warns(UserWarning, match="the same measurements"):
        assert len(read(pd.DataFrame({"HCP1f9000": [5], "VMD1f9000": 5})).coils) == 1
    assert len(read(table("HCP1f9000", "HCP1f9000")).coils) == 2  # Measured twice.


@pytest.mark.parametrize(
    "channel",
    [
        {"deep": "HCP1.48", 3: "vcp1f5000h0.2"},
        ["Deep=HCP1.48", "3 = VCP1f5000h0.2"],
    ],
)
def test_the_flag_names_a_columns_coil(channel):
    found = read(table("x", "deep (S/m)", "b"), frequency=1e4, height=1, channel=channel)
    assert found.report["coils"] == ["HCP1.48f10000h1", "VCP1f5000h0.2"]
    assert found.readings[0].tolist() == [20_000, 30]


def test_an_orientation_that_a_channel_overrules_is_a_warning():
    with pytest.warns(UserWarning, match="--orientation VCP does not apply to 1 'a'"):
        found = read(table("a"), orientation="VCP", channel="a=HCP1f9000h0")
    assert found.report["coils"] == ["HCP1f9000h0"]


def test_the_flag_completes_or_overrules_a_heading():
    found = read(table("EC5kHz"), height=1, channel="1=HCP1.2", reading="lin")
    assert found.report["coils"] == ["HCP1.2f5000h1"]
    found = read(table("HCP1QP", "PRP1QP"), height=0, channel="PRP1QP=PRP1.2")
    assert found.report["coils"] == ["HCP1f9000h0", "PRP1.2f9000h0"]
    assert read(table("Cond.1[mS/m]"), channel="Cond.1=HCP3.77f10000").reading == "F-0m"
    with pytest.warns(UserWarning, match="'Inph.1.*not that of a conductivity"):
        read(table("Inph.1[ppt]"), channel="1=HCP1f9000")
    walks = (unplaced(raw(first)).iloc[:, :1].set_axis(["c"], axis=1) for first in (10, 50))
    found = read([own.assign(x=LINE) for own in walks], None, "HCP,VCP", channel="c=HCP1f9000")
    assert found.report["coils"] == ["HCP1f9000h0", "VCP1f9000h0"]


@pytest.mark.parametrize(
    ("channel", "words"),
    [
        (None, "no column named for a coil.*--channel"),
        ("a", "--channel must be COL=COIL.*not 'a'"),
        ("a=XCP1", "--channel must be"),
        ("a=HCP0", "--channel must be"),
        ("c=HCP1", "no column 'c' for --channel"),
        ("a=HCP1", "give --frequency"),
        (["a=HCP1", "1=HCP2"], "twice"),
    ],
)
def test_refusals_of_channels(channel, words):
    with pytest.raises(ValueError, match=words):
        read(table("a", "b"), channel=channel)


def test_unused_channels_are_named():
    quiet = [f"{HI[0]}_inph", f"{HI[0]}_err", "Error1[%]", "Inv.Cond.1[mS/m]", HI[1]]
    others = ["second", "Record", "Condition", "Time"]
    assert read(table(HI[0], *quiet, *others), coils="HCP0.32").report["unused_channels"] == quiet
    for odd in ("HCP1.18_smooth", "ECa", "Cond.1", "sigma_a (mS/m)", "PRPH", "Q_475Hz"):
        with pytest.warns(UserWarning, match="look like channels.*--channel"):
            assert read(table(HI[0], odd)).report["unused_channels"] == [odd]


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"Elevation (ft)": [100, -9999]}, [30.48, np.nan]),
        ({"Altitude": ["no fix", "12"], "z": 0}, [np.nan, 12]),
        ({"Z[m]": [0, 1]}, [0, 1]),
        ({"elev_1": 1, "elev_2": 2}, None),
        ({"elevation (chains)": 1}, None),
        ({"elevation": ["1,234", "1,235"]}, None),
        ({"tilt_z": 1}, None),
    ],
)
def test_elevation(columns, expected):
    found = read(table(*HI).assign(**columns))
    assert found.warnings == []
    assert found.elevation == (expected and pytest.approx(expected, nan_ok=True))


def test_hi_and_lo_are_joined_in_any_order_of_rows():
    hi, lo = raw(10), raw(50).assign(elevation=LINE).sample(frac=1, random_state=0)
    found = read((hi, lo), MINI, ["hi", "LO"])
    assert found.report["coils"] == HI + LO and found.reading == "F-0m"
    assert (found.readings[:, 3:] == found.readings[:, :3] + 40).all()
    assert found.x.tolist() == found.elevation.tolist() == LINE.tolist()
    (join,) = found.report["joins"]
    assert (join["matched"], join["unmatched"], join["largest_distance"]) == (20, [0, 0], 0)
    assert read([hi, lo], MINI, "HCP,VCP", coils="VCP0.71").report["coils"] == [LO[1]]
    with pytest.raises(ValueError, match="--orientation has 3 values for 2 files"):
        read([hi, lo], MINI, "HCP,VCP,HCP")


def test_two_walks_with_gps_and_lost_fixes():
    hi, lo = raw(10), raw(50, LINE[:17] + 0.3, 0.4)
    lo.loc[4, "x[m]"] = np.nan
    found = both(hi, lo)
    assert_each_once(found, hi, lo)
    alone = np.flatnonzero(found.readings[:, 3] != found.readings[:, 0] + 40)
    assert alone.tolist() == [4, 17, 18, 19, 20] and np.isnan(found.x[20])
    (join,) = found.report["joins"]
    assert join["unmatched"] == [4, 1] and join["median_distance"] == pytest.approx(0.5)
    assert found.report["missing_readings"] == 0


def test_a_missed_peg_does_not_take_its_neighbour():
    hi, lo = raw(10, LINE / 2).drop(index=3), raw(50, LINE / 2).drop(index=4)
    assert both(hi, lo).report["joins"][0]["unmatched"] == [1, 1]


def test_a_meter_at_rest_pairs_its_rows_in_order():
    hi, lo = raw(10, np.append(np.zeros(30), LINE)), raw(100, np.append(np.zeros(30), LINE), 0.2)
    found = both(hi, lo)
    assert found.readings[:, 3].tolist() == (found.readings[:, 0] + 90).tolist()


def test_walks_that_lie_apart_are_named():
    hi, lo = raw(10), raw(50, y=3.0)
    with pytest.warns(UserWarning, match="only 0 of the 20 and 20 rows .* within 1.18 m"):
        found = both(hi, lo)
    assert_each_once(found, hi, lo)
    assert len(found.x) == 40 and len(found.warnings) == 1


def test_files_without_positions_are_joined_by_row_or_refused():
    with pytest.warns(UserWarning, match="row by row"):
        found = both(unplaced(raw(10)), unplaced(raw(50)))
    assert found.frame is None and found.x.tolist() == list(range(20)) and not found.y.any()
    assert (found.readings[:, 3] == found.readings[:, 0] + 40).all()
    with pytest.warns(UserWarning, match="positions in table 1$"):
        assert both(unplaced(raw(10)), raw(50)).x.tolist() == LINE.tolist()
    with pytest.raises(ValueError, match=r"20 and 19 rows.*--x and --y"):
        both(unplaced(raw(10)), unplaced(raw(50))[1:])


def test_degrees_land_in_one_frame():
    pytest.importorskip("pyproj")
    west = 12 - 18 / 55_800  # The middles of the walks lie in two UTM zones.
    hi, lo = in_degrees(raw(10)[:17], west), in_degrees(raw(50)[3:], west)
    assert read(hi, MINI, "HCP").crs != read(lo, MINI, "VCP").crs
    found = both(hi, lo)
    assert found.crs.to_epsg() == 32632 and found.report["joins"][0]["matched"] == 14
    assert np.hypot(np.diff(found.x), np.diff(found.y)) == pytest.approx(2, abs=0.01)
    projected = raw(70, found.x, found.y)
    assert both(projected, hi).report["joins"][0]["matched"] == 17
    with pytest.raises(ValueError, match="table 2 names no coordinate system"):
        both(hi, raw(50))


def test_the_same_coils_elsewhere_are_more_soundings():
    east = LINE + 40
    parts = [raw(10), raw(130, east), raw(30, east), raw(110)]
    found = read(parts, MINI, "HCP,VCP,HCP,VCP")
    assert found.x.tolist() == [*LINE, *east]
    assert (found.readings[:, 3] == found.readings[:, 0] + 100).all()


def test_slips_with_several_files():
    with pytest.warns(UserWarning, match="same coils at the same places.*HCP,VCP"):
        assert read([raw(10), raw(50, LINE + 0.2)], MINI, "HCP").readings.shape == (40, 3)
    with pytest.raises(ValueError, match="table 1 and table 2 hold the same readings"):
        both(raw(10), raw(10))
    with pytest.warns(UserWarning, match="8 rows of table 2 are also in table 1"):
        assert read([raw(10)[:8], raw(10)], MINI, "HCP").x.tolist() == LINE.tolist()


def test_a_channel_is_judged_within_its_file():
    hi, lo = raw(10), raw(50)[:6].assign(**{"Cond.1[mS/m]": -1.0})
    with pytest.warns(UserWarning, match="Cond.1.*100% .* table 2; it is left out|only 6"):
        found = both(hi, lo)
    assert found.report["coils"] == HI + LO[1:]
    assert found.report["unusable_channels"] == ["Cond.1[mS/m] of table 2"]
    assert "100% of the soundings of table 2; it is left out" in found.warnings[0]


def test_long_walks_with_long_rests_are_joined_quickly():
    random, rows = np.random.default_rng(0), np.arange(100_000).clip(20_000)
    hi, lo = (
        raw(1, rows % 1000 * 0.2 + random.normal(off, 0.05, rows.size), rows // 1000 * 2 + off)
        for off in (0, 0.5)
    )
    start = time.process_time()
    found = both(hi, lo)
    assert time.process_time() - start < 20  # About ten times what it takes.
    assert_each_once(found, hi, lo)
    assert found.report["joins"][0]["matched"] > 95_000


def test_real_hi_and_lo_files(shared):
    paths = [shared / "emi" / f"cover-crop-{own}.dat" for own in ("hi", "lo")]
    found = both(*paths)
    hi, lo = (pd.read_csv(own, sep="\t", index_col=False) for own in paths)
    merged = hi.merge(lo, on=["x[m]", "y[m]"]).filter(regex=r"^Cond")
    assert found.readings == pytest.approx(merged.to_numpy()) and found.warnings == []
    assert found.report["joins"][0]["unmatched"] == [0, 0] and found.reading == "F-0m"
    # This table has other stations than the exports, so only the coils can be compared.
    named = read(shared / "emi" / "cover-crop.csv", frequency=30_000, height=0)
    assert sorted(found.coils) == sorted(named.coils) and named.reading == "lin"


def test_a_real_dualem_export(shared):
    found = read(shared / "emi" / "proefhoeve.csv", frequency=9000, height=0.165)
    pairs = ("HCP0.5", "PRP0.6", "HCP1", "PRP1.1", "HCP2", "PRP2.1")
    assert found.report["coils"] == [f"{own}f9000h0.165" for own in pairs]
    assert found.readings.shape == (40, 6) and found.warnings == []
