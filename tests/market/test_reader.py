import datetime
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tenorlab as tl
from tenorlab.market.reader import cells

PLAIN = "Date,6M,10Y\n2024-01-02,4.25,-0.5\n2024-01-15,4.5,\n"
DAYS = ["2024-01-02", "2024-01-15"]


def read(text, encoding_of_file="utf-8", **options):
    return tl.read_yields(io.BytesIO(text.encode(encoding_of_file)), **options)


def workbook(sheets, style=None):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        page = book.create_sheet(name)
        for row in rows:
            page.append(row)
        for row in page.iter_rows():
            for cell in row:
                if style and isinstance(cell.value, float):
                    cell.number_format = style
    book.save(file := io.BytesIO())
    file.seek(0)
    return file


def assert_plain(frame):
    assert list(frame.index) == list(pd.to_datetime(DAYS))
    assert list(frame.columns) == [0.5, 10]
    np.testing.assert_allclose(frame, [[0.0425, -0.005], [0.045, np.nan]], rtol=1e-15)


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        PLAIN.lower().replace("\n", "\r"),
        PLAIN.replace(",", " , ").replace("\n", " \r\n\r\n"),
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", "|"),
        "sep=;\n" + PLAIN.replace(",", ";").replace(".", ","),
        'Date,6M,10Y\n2024-01-02,"4,25","-0,5"\n2024-01-15,"4,5",n/a\n',
        "Date 6M 10Y\n2024-01-02 4.25 -0.5\n2024-01-15 4.5 -\n",
        "Date         6 Mo  10 Yr\n2 Jan 2024   4.25  -0.5\n15 Jan 2024  4.5   ND\n",
        "10Y,6M,Date\n.,4.5,2024-01-15\n(0.5),4.25,2024-01-02\n",
        "Date,6M,10Y,Comment\n2024-01-02,4.25 %,−0.5%,quiet\n2024-01-15,４.５,#N/A,\n",
        "Date,6M,10Y\n2024-01-02,425bp,0.5-\n2024-01-15,4.5e0,—\n",
        "Yields, 10-year and less\n2024-02-01\n\n" + PLAIN + ",,\nSource: a bank, 2024\n",
        "Date,6M,10Y\nDecimals,2,2\nFrequency,P1D,P1D\n" + PLAIN[12:],
        PLAIN + PLAIN,
        "Date,6M,10Y,120M\n2024-01-02,4.25,,-0.5\n2024-01-15,4.5,,\n",
        "Date,0.5,10\n" + PLAIN[12:],
        "Maturity (months),6,120\n" + PLAIN[12:],
        "Tenor,2024-01-15,2024-01-02\n6M,4.5,4.25\n10Y,,-0.5\n",
        "Unit: basis points\nDate,6M,10Y\n2024-01-02,425,-50\n2024-01-15,450,\n",
        "Date,6M,10Y\n2024-01-02,425,-50\n2024-01-15,450,\nAll yields are in bp.\n",
        "Date,6M (decimal),10Y (bp)\n2024-01-02,0.0425,-50\n2024-01-15,0.045,\n",
        "Date,6M,10Y\nUnit,decimal,decimal\n2024-01-02,0.0425,-0.005\n2024-01-15,0.045,\n",
        PLAIN + "Yields rose 5 basis points.\nShown in decimal places: two\n",
        "Date,6-month bill,10-year bond\n" + PLAIN[12:],
        ",Par,,Zero,\nDate,6M,10Y,6M,10Y\n2024-01-02,1,1,4.25,-0.5\n2024-01-15,1,1,4.5,\n",
    ],
)
def test_layouts(text):
    assert_plain(read(text))


@pytest.mark.parametrize(
    ("encoding", "header"),
    [
        *((e, "日付,6ヶ月,10年") for e in ("utf-8-sig", "utf-16", "cp932")),
        *((e, "Date,6M,10Y") for e in ("utf-16-le", "utf-16-be")),
        ("cp1252", "Börse,6 meses,10 años"),
    ],
)
def test_encodings(encoding, header):
    assert_plain(read(header + PLAIN[11:], encoding))


@pytest.mark.parametrize(
    "dates",
    [
        "2024/1/2 2024/1/15",
        "20240102 20240115",
        "1/2/2024 1/15/2024",
        "02.01.2024 15.01.2024",
        "02/01/24 15/01/24",
        "2-Jan-24 15-JAN-24",
        "Jan_2,_2024 Monday,_January_15th,_2024",
        "2._Januar_2024 2024Jan15",
        "2024-01-02T00:00:00Z 2024-01-15_23:30:00-05:00",
        "R6.1.2 令和6年1月15日",
        "2024年1月2日(火) 2024.01.15",
        "45293 45306.0",
    ],
)
def test_dates(dates):
    a, b = (date.replace("_", " ") for date in dates.split())
    assert_plain(read(f"Date;6M;10Y\n{a};4.25;-0.5\n{b};4.5;\n"))


@pytest.mark.parametrize(
    ("text", "day"),
    [
        ("S64.1.7", "1989-01-07"),
        ("平成元年1月8日", "1989-01-08"),
        ("2001-05", "2001-05-01"),
        ("200105", "2001-05-01"),
        ("May 2001", "2001-05-01"),
        ("05/2001", "2001-05-01"),
        ("2001", "2001-01-01"),
        ("14-Jun-61", "1961-06-14"),
    ],
)
def test_single_dates(text, day):
    assert read(f"Date,1Y\n{text},1.5\n").index[0] == pd.Timestamp(day)


@pytest.mark.parametrize(
    ("heading", "years"),
    {
        "1.5 Month": 0.125, "10年": 10, "SVENY10": 10, "DGS3MO": 0.25, "DGS10": 10, "SR_10Y": 10,
        "SR_1Y6M": 1.5, "2,5 Jahr(e) RLZ": 2.5, "13 weeks": 91 / 365, "O/N": 1 / 365, "Y5": 5,
        "ten-year yield": 10, "US10Y": 10, "10 YRS (%)": 10, "0.08333333": 1 / 12, "3_m": 0.25,
    }.items(),
)  # fmt: skip
def test_tenors(heading, years):
    assert read(f"Date;{heading}\n2024-01-02;1\n").columns[0] == pytest.approx(years, rel=1e-15)


@pytest.mark.parametrize(
    "heading", ["DTB3", "BETA1", "T10Y2Y", "10Y change", "1-3 years", "twenty-five year", "1O Y"]
)
def test_a_column_without_a_tenor_is_reported(heading):
    text = f"Date,6M,{heading},10Y\n2024-01-02,4.25,1,-0.5\n2024-01-15,4.5,1,\n"
    with pytest.warns(UserWarning, match=f"left out.*{heading}.*tenors="):
        assert_plain(read(text))
    assert_plain(read(text, tenors={heading: None}))
    assert list(read(text, tenors={heading: 2}).columns) == [0.5, 2, 10]


@pytest.mark.parametrize(
    ("text", "message", "options"),
    [
        (PLAIN.replace("4.5", "4..5"), r"row 3, column 2 \(6M\): '4..5' is not a number", None),
        (PLAIN[:-1] + "closed\n", r"row 3.*missing=\['closed'\]", {"missing": ["Closed"]}),
        (PLAIN[:-1] + "#VALUE!\n", "row 3.*not a number.*missing=", {"missing": "#VALUE!"}),
        (PLAIN[:-1] + "inf\n", "row 3.*not a number", None),
        (PLAIN[:-1] + "-999.00\n", "row 3.*out of range.*missing=", {"missing": [-999]}),
        (PLAIN + "2024-01-02,1,1\n", "row 4.*repeats row 2.*duplicates=", {"duplicates": "first"}),
        (PLAIN[:12] + "2024-01-02,1,1\n" + PLAIN[12:], "row 3.*row 2", {"duplicates": "last"}),
        (PLAIN + "2024-02-30,1,1\n", "row 4.*no date in the calendar", {"skip_rows": [4]}),
        (PLAIN + "2024-O2-01,1,1\n", r"row 4.*not a date.*skip_rows=\[4\]", {"skip_rows": [4]}),
        (PLAIN + "2024-02-01;1.5;1.5\n", "row 4.*not a date", {"skip_rows": [4]}),
        (PLAIN + "Jam 3 2024,4,5\n", "row 4.*not a date", {"skip_rows": [4]}),
        (PLAIN + "today,1.5,1.5\n", "row 4.*not a date", {"skip_rows": [4]}),
        ("Date,0.5,10\n,4.1,3.2\n" + PLAIN[12:], "row 2.*date is missing", {"skip_rows": [2]}),
        ("Date,6M,10Y\nJam 1 2024,4,3\n" + PLAIN[12:], "row 2.*not a date", {"skip_rows": [2]}),
        (PLAIN + "Date,1Y,5Y\n2024-02-01,1,1\n", "row 4.*second table", {"skip_rows": [4, 5]}),
        (PLAIN.replace("4.25", "4,25"), "row 2, column 4.*more cells", None),
        ("Date 6M 10Y\n2024-01-02 4.25\n", "row 2.*fewer cells", None),
        ('Date,6M,Note\n2024-01-02,1,"a\n2024-01-03,2,b\n', "row 2.*quotation", None),
        ("Date,6,120\n" + PLAIN[12:], "row 1.*tenors='months'", {"tenors": "months"}),
        ("Date,a,b\n" + PLAIN[12:], "row 1.*names a tenor", {"tenors": {"A": 0.5, "b": 10}}),
        (PLAIN[12:], "tenors=", {"tenors": {"column 2": 0.5, "column 3": 10}}),
        ("Date,1Y,12M\n2024-01-02,1,2\n", "columns 2 and 3.*same tenor", None),
        ("Date,6M,10Y\n2024-01-02,425,-50\n2024-01-15,450,\n", "row 2.*unit=", {"unit": "bp"}),
        (
            "Date,6M,10Y\n2024-01-02,4.25%,-0.5%\n2024-01-15,0.045,\n",
            "row 3.*no unit.*unit=",
            {"unit": "decimal"},
        ),
        ("(in %)\nUnit: bp\n" + PLAIN, "row 2.*both bp and percent.*unit=", {"unit": "%"}),
        (
            "Date,6M,10Y\n24/01/02,4.25,-0.5\n24/01/15,4.5,\n",
            "row 2.*year may come first.*date_format=",
            {"date_format": "%y/%m/%d"},
        ),
        ("Date,1Y\n13/01/2024,1\n01/14/2024,1\n", "row 2.*day first.*row 3.*month first", None),
        ("Date,6M,10Y\n", "no column of dates", None),
        ("", "empty", None),
    ],
)
def test_an_error_names_the_row_and_the_option_that_settles_it(text, message, options):
    with pytest.raises(ValueError, match=message):
        read(text)
    if options:
        assert_plain(read(text, **options))


def test_day_or_month_first():
    text = "Date,1Y\n01/01/2024,1\n01/02/2024,2\n"
    with pytest.raises(ValueError, match=r"row 3: '01/02/2024' is ambiguous.*dayfirst="):
        read(text)
    assert read(text, dayfirst=True).index[1] == pd.Timestamp("2024-02-01")
    assert read(text, dayfirst=False).index[1] == pd.Timestamp("2024-01-02")
    with pytest.raises(ValueError, match=r"row 4.*with the day first"):
        read(text + "01/13/2024,3\n", dayfirst=True)


def test_a_percent_sign_rules_out_thousands():
    table = read("Date;1Y\n2024-01-02;4.125%\n2024-01-03;4,5%\n")
    assert list(table[1]) == pytest.approx([0.04125, 0.045], abs=1e-15)


def test_one_row_that_looks_like_discount_factors_does_not_condemn_a_short_file():
    table = read("Date,1Y,2Y,3Y\n2024-01-02,0.97,0.94,0.91\n2024-01-03,1.3,1.4,1.5\n")
    assert list(table[3]) == pytest.approx([0.0091, 0.015], abs=1e-15)


def test_thousands_in_basis_points():
    text = 'Date,1Y (bp)\n1981-09-01,"1,701"\n1985-09-03,790.5\n'
    with pytest.raises(ValueError, match=r"row 2.*ambiguous.*decimal="):
        read(text)
    assert list(read(text, decimal=".")[1]) == [0.1701, 0.07905]
    with pytest.raises(ValueError, match=r"row 3.*decimal="):
        read(text, decimal=",")
    assert list(read("Date;1Y (bp)\n1981-09-01;1,25\n1981-09-02;1,125\n")[1]) == [1.25e-4, 1.125e-4]


@pytest.mark.parametrize(
    ("text", "message"),
    [(PLAIN + "Average,4.4,-0.5\n", "row 4.*summary"), (PLAIN[:-2], "row 3.*fewer cells")],
)
def test_what_is_left_out_is_reported(text, message):
    with pytest.warns(UserWarning, match=message):
        assert_plain(read(text))


def test_choice_among_curves():
    text = "Date,SVENF01,SVENF30,SVENPY01,SVENPY20,SVENY01,SVENY02,TAU1\n2024-01-02,1,1,2,2,3,3,9\n"
    for curve, value in {
        None: 0.03,
        "spot": 0.03,
        "Par": 0.02,
        "forward": 0.01,
        "svenf": 0.01,
    }.items():
        assert read(text, curve=curve).iloc[0, 0] == value
    assert read(text).attrs["kind"] == "zero"
    with pytest.raises(ValueError, match=r"curve='real'.*'sveny' \(zero\)"):
        read(text, curve="real")
    with pytest.raises(ValueError, match=r"'us'.*'de'.*curve="):
        read("Date,US 2Y,DE 2Y\n2024-01-02,1,2\n")
    with pytest.warns(UserWarning, match="took 'de'.*curve="):
        assert read("Date,US 2Y,DE 2Y,DE 5Y\n2024-01-02,1,2,3\n").iloc[0, 0] == 0.02


def test_workbook_takes_the_widest_zero_curve():
    day, later = datetime.date(2024, 1, 2), datetime.datetime(2024, 1, 15)
    sheets = {
        "info": [["Read me"]],
        "forward": [["years:", 1, 40], [day, 9.0, "broken"]],
        "spot, short end": [["months:", 1, 2, 3], [day, 1.0, 2.0, 3.0]],
        "spot": [[], [None, "years:", 0.5, 10], [None, "#VALUE!"], [None, day, 4.25, -0.5]],
    }
    sheets["spot"].append([None, later, "4,5"])
    assert_plain(tl.read_yields(workbook(sheets)))
    assert list(tl.read_yields(workbook(sheets), curve="short").columns * 12) == [1, 2, 3]
    with pytest.raises(ValueError, match="sheet 'forward', row 2, column 3"):
        tl.read_yields(workbook(sheets), curve="forward")


@pytest.mark.parametrize(("style", "scale"), [("0.00%", 1), ('0.00"%"', 100), ("0.00\\%", 100)])
def test_percent_formats(style, scale):
    rows = [
        ["Date", "6M", "10Y"],
        [DAYS[0], 0.0425 * scale, -0.005 * scale],
        [DAYS[1], 0.045 * scale],
    ]
    assert_plain(tl.read_yields(workbook({"Sheet": rows}, style)))


def test_size_limits(tmp_path, monkeypatch):
    with (path := tmp_path / "large.csv").open("wb") as file:
        file.truncate(cells.MAX_BYTES + 1)
    with pytest.raises(ValueError, match="size limit of 134,217,728 bytes"):
        tl.read_yields(path)
    with pytest.raises(ValueError, match="10,000,000 cells"):
        read("x" + "," * 20_000 + "\n" + PLAIN + "2024-01-02,1,1\n" * 600)

    monkeypatch.setattr(cells, "MAX_BYTES", 100_000)
    small = workbook({"Sheet": [["Date", "1Y"], [DAYS[0], 1.0]]})
    with zipfile.ZipFile(small, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", " " * 100_000)
    assert len(small.getvalue()) < 10_000
    with pytest.raises(ValueError, match="100,000 bytes when unpacked"):
        tl.read_yields(io.BytesIO(small.getvalue()))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\xd0\xcf\x11\xe0", "save the table as xlsx"),
        (workbook({"Sheet": [[1]]}).getvalue()[:900], "no readable xlsx"),
        (b"\x81 \x8d ", "encoding="),
    ],
    ids=["xls", "cut short", "binary"],
)
def test_other_formats(content, message):
    with pytest.raises(ValueError, match=message):
        tl.read_yields(io.BytesIO(content))


@pytest.mark.parametrize(
    "options",
    [
        {"unit": "pips"}, {"unit": 100}, {"dayfirst": "yes"}, {"duplicates": "mean"},
        {"decimal": ";"}, {"tenors": [1, 2]}, {"tenors": {"6M": -1}}, {"tenors": {"7M": 1}},
        {"skip_rows": 2}, {"skip_rows": [0]}, {"encoding": "morse"},
    ],
)  # fmt: skip
def test_bad_options_are_named(options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        read(PLAIN, **options)


@given(
    st.dictionaries(
        st.dates(datetime.date(1900, 1, 1), datetime.date(2100, 1, 1)),
        st.lists(st.floats(-5, 40), min_size=2, max_size=2),
        min_size=1,
    ),
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), ("\t", ".")]),
    st.sampled_from(["%Y-%m-%d", "%d %B %Y", "%Y%m%d", "%a %b %d %Y"]),
)
def test_round_trip(rows, marks, style):
    frame = pd.DataFrame(rows, index=["30 Yr", "3M"]).T
    frame.index = pd.to_datetime(frame.index)
    back = read(frame.to_csv(sep=marks[0], decimal=marks[1], date_format=style), unit="percent")
    assert list(back.index) == sorted(frame.index)
    np.testing.assert_array_equal(back, frame.sort_index().to_numpy()[:, ::-1] / 100)


@pytest.mark.filterwarnings("ignore::UserWarning")
@given(st.lists(st.tuples(st.integers(0, len(PLAIN)), st.text('\n,;" .-/%1Ye\0', max_size=3))))
def test_a_damaged_file_gives_a_table_or_a_value_error(edits):
    text = PLAIN
    for at, insert in edits[:3]:
        text = text[:at] + insert + text[at + 1 :]
    try:
        frame = read(text)
    except ValueError as error:
        assert any(hint in str(error) for hint in ("=", "row "))
    else:
        assert frame.index.is_monotonic_increasing and frame.index.is_unique


def test_a_column_that_starts_far_down_can_be_named():
    days = pd.date_range("2020-01-01", periods=cells.HEAD + 1).strftime("%F")
    text = "Date,1Y\n" + ",4\n".join(days) + ",4,5\n"
    with pytest.raises(ValueError, match="no heading.*'column 3': years"):
        read(text)
    assert list(read(text, tenors={"column 3": None}).columns) == [1]
    with pytest.warns(UserWarning, match="fewer cells"):
        assert list(read(text, tenors={"column 3": 2}).iloc[-1]) == [0.04, 0.05]
