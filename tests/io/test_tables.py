"""Tables as users save them give the same stations as the clean one, or a clear message."""

import numpy as np
import pandas as pd
import pytest

import survey_files

X, G = 1250.5 * np.arange(8), np.array([-0.5, -1.25, -3.125, -8.0, -6.75, -2.5, -1.125, -0.25])
ROWS = list(zip(X.tolist(), G.tolist(), strict=True))


def text(header="x,gravity", row="{},{}", rows=ROWS, end="\n"):
    return end.join([header, *(row.format(*values) for values in rows)]).lstrip(end) + end


def read(tmp_path, content, **flags):
    (path := tmp_path / "survey.txt").write_bytes(
        content if isinstance(content, bytes) else content.encode()
    )
    return survey_files.read(path, **flags)


SAME = {
    "tabs": text("x\tgravity", "{}\t{}"),
    "spaces": text("Distance (m)  Bouguer anomaly [mGal]", "  {}   {} "),
    "decimal commas": text("x;gravity", "{};{}").replace(".", ","),
    "decimal commas and spaces": text("x gravity", "{} {}").replace(".", ","),
    "quoted decimal commas": text("x,gravity", '"{}","{}"').replace(".", ","),
    "thousands": text(row='"{:,}",{}'),
    "byte-order mark": text().encode("utf-8-sig"),
    "utf-16": text().encode("utf-16"),
    "utf-16 without a mark": text().encode("utf-16-le"),
    "crlf": text(end="\r\n"),
    "cr": text(end="\r"),
    "title": "Survey of 2021, line 4\n\n" + text(),
    "title with numbers": "Line,4,2021\n"
    + text("Distance (km),g", rows=[(x / 1000, g) for x, g in ROWS]),
    "comments": "# by, us\n" + text(row="{},{} # fine\n% and on"),
    "header in a comment": text(
        "# a remark\n# dist_km anomaly\n# ----", "{} {}", [(x / 1000, g) for x, g in ROWS]
    ),
    "blank rows and a footer": text(row="{},{}\n,\n") + "End of data\n",
    "no header": text(""),
    "other case and order": text("GRAVITY,Station,X", "{1},A7,{0}"),
    "trailing delimiters": text("x,gravity,", "{},{},"),
    "unsorted and repeated": text(rows=ROWS[::-1] + ROWS[2:4]),
    "joined files": text(rows=ROWS[:4]) + text(rows=ROWS[4:]),
    "microgal in cp1252": text("x (m),g (µGal)", rows=[(x, 1000 * g) for x, g in ROWS]).encode(
        "cp1252"
    ),
    "units in their own row": text("x,g\nkm,uGal", rows=[(x / 1000, 1000 * g) for x, g in ROWS]),
    "typographic minus": text().replace("-", "−"),
    "accountants' minus": text(row="{},({})", rows=[(x, -g) for x, g in ROWS]),
    "full-width digits": text().replace("5", "５"),
    "a row of totals": text("name,x,g", "A,{},{}") + "Total,35014,-23.5\n",
    "xyz lines": text("/ X Grav\nLine 10", "{} {}"),
}


@pytest.mark.parametrize("name", SAME)
def test_same_stations(tmp_path, name):
    stations = read(tmp_path, SAME[name])
    np.testing.assert_allclose([stations.x, stations.anomaly], [X, G], rtol=1e-14)
    assert stations.y is None and stations.report["left_out"] == 0


@pytest.mark.parametrize("code", ["", "NaN", "1.70141e38", "-9999", "-9999.0", "#N/A", "*"])
@pytest.mark.parametrize("row", [0, 4, 7])
def test_no_data_is_left_out_and_counted(tmp_path, code, row):
    stations = read(
        tmp_path, text(rows=[(x, code if k == row else g) for k, (x, g) in enumerate(ROWS)])
    )
    assert (stations.anomaly == np.delete(G, row)).all() and stations.report["left_out"] == 1


@pytest.mark.parametrize(
    "damage", ["1,2.3.4", "1,oops", "1,2,3", "17", "1,inf", "l0,2", "#DIV/0!,2"]
)
@pytest.mark.parametrize("line", [3, 6, 10])
def test_a_damaged_row_is_named_by_its_line(tmp_path, damage, line):
    lines = ["# remark", *text().splitlines()]
    lines[line - 1] = damage
    with pytest.raises(ValueError, match=f"line {line} of"):
        read(tmp_path, "\n".join(lines))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "no rows"),
        ("x,gravity\n", "no rows"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not text"),
        (text("x,Bouguer,Residual", "{0},{1},{1}"), "2 'Bouguer', 3 'Residual'.*--value"),
        (text("", "{0},{0},{1},{1}"), "--value"),
        (text("lon,gravity"), "latitude"),
        (text("x,gravity (km)"), "not a unit of gravity"),
        (text("x\tg", "{:,.0f}\t{:.0f}"), "decimals or thousands"),
        (text("x in km along line gravity", "{} {}"), "header"),
    ],
)
def test_ambiguity_is_named(tmp_path, content, words):
    with pytest.raises(ValueError, match=words):
        read(tmp_path, content)


def test_columns_by_name_or_number(tmp_path):
    content = text("n,where (km),a,b", "1,{0},0,{1}")
    for flags in ({"x": "WHERE", "value": "b"}, {"x": 2, "value": "4"}):
        stations = read(tmp_path, content, **flags)
        assert (stations.x == 1000 * X).all() and (stations.anomaly == G).all()


def test_excel(tmp_path):
    pytest.importorskip("openpyxl")
    with pd.ExcelWriter(path := tmp_path / "survey.xlsx") as book:
        pd.DataFrame([["Read me"]]).to_excel(book, sheet_name="notes")
        pd.DataFrame({"Distance (m)": X, "Bouguer": G}).to_excel(
            book, sheet_name="data", startrow=2, startcol=1, index=False
        )
    stations = read(tmp_path, path.read_bytes())
    assert (stations.x == X).all() and (stations.anomaly == G).all()
