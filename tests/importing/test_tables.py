"""Tables as programs and spreadsheets save them."""

import re
import zipfile
from decimal import Decimal
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

CLEAN = "time,C3,C4 é,force\n0.0,1.5,-2.25,10\n0.1,2.5,,20\n0.2,3.5,4e-3,30\n0.3,1234.5,5,40\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SPELLINGS = {
    "mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "CRLF": CLEAN.replace("\n", "\r\n").encode(),
    "decimal commas": GERMAN.encode(),
    "thousands": GERMAN.replace("1234,5", "1.234,5").encode(),
    "title": ("Grip force, subject 3\nExported;2024\n\n" + CLEAN).encode(),
    "padded title": ("sep=;\nGrip force;;;\n;;;\n" + GERMAN).encode(),
    "empty rows": CLEAN.replace("\n0.2", "\n\n,,,\n0.2").encode() + b"\n\n",
    "units": CLEAN.replace("force\n", "force\ns,uV,uV,N\n").encode(),
    "trailing commas": CLEAN.replace("\n", ",\n").encode(),
    "index": "".join(f"{i or ''},{line}\n" for i, line in enumerate(CLEAN.splitlines())).encode(),
    "code page": CLEAN.encode("cp1252"),
    "comments": ("%Rig 2, left\n// v3\n" + CLEAN.replace("0.2,", "#pause, 2\n0.2,")).encode(),
    "header as a comment": ("# made by savetxt\n# " + CLEAN).encode(),
    "cut short": (CLEAN + "0.4,1").encode(),
    "spaces": CLEAN.replace(",", " , ").encode(),
    "NA": CLEAN.replace(",,", ",NA,").encode(),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings_read_the_same(imported, spelling):
    Path("t.csv").write_bytes(SPELLINGS[spelling])
    (session,) = imported("t.csv", "--target", "force", "--features")
    assert session.channels == ["C3", "C4 é"]
    assert session.rate == 10
    assert session.target.ravel().tolist() == [10, 20, 30, 40]
    np.testing.assert_array_equal(
        session.inputs, [[1.5, -2.25], [2.5, np.nan], [3.5, 0.004], [1234.5, 5]]
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CLEAN.replace("3.5", "oops"), "line 4 has 'oops' in the column 'C3'"),
        (CLEAN.replace("0.1,", "#DIV/0!,"), "line 3 has '#DIV/0!'"),
        (CLEAN.replace("1.5", "oops"), "line 2 has 'oops' in the column 'C3'"),
        (CLEAN + "0.4,1\n0.5,1,1,1", "line 6 has 2 cells"),
        (CLEAN.replace("0.2,", "0.1,"), "time does not rise at row 3"),
        (CLEAN.replace("C3", "C4 é"), "more than one channel is called"),
        ("time;C3;force\n0;1,234;1\n1;2,345;2\n", "--decimal"),
        ("time,C3,force\n0,1,1\n100,2,2\n200,3,3\n", "--time-unit"),
        ("C3,force\n1,1\n2,2\n", "--rate"),
        ("just words\n", "no rows of numbers"),
        ("0,1,2,3\n", "no rows of numbers"),  # only the header that pandas makes up
    ],
)
def test_what_is_faulty_or_ambiguous_is_named(command, text, cause):
    Path("t.csv").write_text(text)
    assert cause in command.fails("import", "t.csv", "--target", "force")
    assert not Path("data").exists()


def test_a_guessed_code_page_is_said(imported):
    Path("t.csv").write_bytes(CLEAN.encode("mac_roman"))
    (session,) = imported("t.csv", "--target", "force")
    assert "read as cp1252; if names look wrong, pass --encoding" in session.notices


def test_a_code_page_may_be_named(imported):
    Path("t.csv").write_bytes(CLEAN.encode("mac_roman"))
    (session,) = imported("t.csv", "--target", "force", "--encoding", "mac_roman")
    assert session.channels == ["C3", "C4 é"]


def test_dates_as_the_clock_and_text_as_the_state(imported):
    rows = [
        f"2024-03-01 10:00:00.{i},{i},{state},{i}"
        for i, state in enumerate(["rest", "move", "Move.", "rest"])
    ]
    Path("t.csv").write_text("\n".join(["timestamp,C3,PHASE,Force", *rows]))
    (session,) = imported("t.csv", "--target", "force", "--active", "phase==move")
    assert (session.channels, session.rate, session.start) == (["C3"], 10, "2024-03-01T10:00:00")
    np.testing.assert_array_equal(session.target.ravel(), [np.nan, 1, 2, np.nan])


def test_a_named_column_without_values_is_no_input(imported):
    Path("t.csv").write_text("time,C3,spare,force\n0.0,1,,1\n0.1,2,,2\n0.2,3,,3\n")
    (session,) = imported("t.csv", "--target", "force")
    assert session.channels == ["C3"]


def workbook_that_declares(dimension):
    """50 rows, of which the last lacks its last cell; a smaller sheet; and an empty one."""
    book = openpyxl.Workbook()
    book.active.append(["a note"])
    book.create_sheet("empty")
    sheet = book.create_sheet("data")
    sheet.append(["time", "force", "C3", "C4"])
    for row in range(49):
        sheet.append([row / 10, row, 1, 2])
    sheet.append([4.9, 49, 1])
    book.save("true.xlsx")
    with zipfile.ZipFile("true.xlsx") as true, zipfile.ZipFile("t.xlsx", "w") as changed:
        for name in true.namelist():
            changed.writestr(name, re.sub(rb"<dimension [^>]*>", dimension, true.read(name)))


@pytest.mark.parametrize("size", ["", "A1", "A1:B20", "A1:Z900"])
def test_the_size_that_a_sheet_declares_is_not_trusted(imported, size):
    dimension = f'<dimension ref="{size}"/>' if size else ""
    workbook_that_declares(dimension.encode())
    (session,) = imported("t.xlsx", "--target", "force")
    assert session.target.ravel().tolist() == list(range(50))
    np.testing.assert_array_equal(session.inputs[-2:], [[1, 2], [1, np.nan]])


def test_parquet_with_dates_as_its_index_and_columns_of_every_type(imported):
    columns = {
        "C3": pd.array([1, None, 3, 4], "Int16"),
        "C4": [Decimal("0.5"), Decimal("1.5"), None, Decimal("3.5")],
        "phase": pd.Categorical(["rest", "move", "move", None]),
        "force": np.arange(4, dtype=np.float32),
    }
    index = pd.date_range("2024-03-01 10:00", periods=4, freq="100ms", tz="UTC")
    pd.DataFrame(columns, index).to_parquet("t.parquet")
    (session,) = imported("t.parquet", "--target", "force", "--active", "phase==move")
    assert (session.rate, session.start) == (10, "2024-03-01T10:00:00+00:00")
    np.testing.assert_array_equal(session.inputs.T, [[1, np.nan, 3, 4], [0.5, 1.5, np.nan, 3.5]])
    np.testing.assert_array_equal(session.target.ravel(), [np.nan, 1, 2, np.nan])
