"""Files that invite a wrong guess: each is read rightly, or the message names the cause."""

import datetime
import io
import math

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tenorlab as tl
from tenorlab.market.reader import values
from tests.market.test_reader import DAYS, PLAIN, assert_plain, read, workbook

BODY = PLAIN[12:]
LONG = "2024-01-02,6M,4.25\n2024-01-02,10Y,-0.5\n2024-01-15,6M,4.5\n"
DAY = datetime.date(2024, 1, 2)


def first_row(frame):
    return {tenor: round(rate, 12) for tenor, rate in frame.iloc[0].items()}


@pytest.mark.parametrize(
    ("heading", "years"),
    {
        "ZC025YR": 0.25, "ZC100YR": 1, "ZC3000YR": 30, "FCMYGBAG2D": 2, "FCMYGBAG10": 10,
        "RIFLGFCM03_N.B": 0.25, "RIFLGFCY30_N.M": 30, "BC_10YEAR": 10, "US02Y": 2,
        "SOFR90D": 90 / 365,
        "BBSIS.D.I.ZST.ZI.EUR.S1311.B.A604.R005X.R.A.A._Z._Z.A": 0.5, "USGG10YR Index": 10,
        "BBSIS.M.I.ZAR.ZI.EUR.S1311.B.A604.R10XX.R.A.A._Z._Z.A": 10, "SR_10Y3M": 10.25,
        "2 year bond (XYZ5Y)": 2, "1-year 6-month spot rate": 1.5, "10 years (10Y)": 10,
        "10 år": 10, "10 anos": 10, "1 ano": 1, "3 mån": 0.25, "6 måneder": 0.5, "5 jaar": 5,
        "3 mois": 0.25, "10 lat": 10, "10년": 10, "3个月": 0.25, "国債10年": 10,
        "91 días": 91 / 365,
    }.items(),
)  # fmt: skip
def test_words_and_known_codes(heading, years):
    assert list(read(f"Date;{heading}\n2024-01-02;0,5\n").columns) == [years]


@pytest.mark.parametrize(
    "heading",
    [
        "T10Y3M", "10Y3M", "10Y-2Y", "T10YFF", "T5YIE", "2s10s", "1y1y", "5Y5Y", "5y 5y", "5Yx5Y",
        "3m1y", "3m 3m",
        "3m x 3m", "EUR1Y1Y", "5-Year, 5-Year Forward", "XYZ2D", "XYZ025YR", "XYZ100YR",
        "10-year minus 3-month", "10-Year Breakeven Inflation Rate", "10Y term premium", "D0", "V1",
    ],
)  # fmt: skip
def test_spreads_forwards_and_unknown_codes_are_named(heading):
    text = f'Date,6M,"{heading}",10Y\n2024-01-02,4.25,1,-0.5\n2024-01-15,4.5,1,\n'
    with pytest.warns(UserWarning, match=f"left out.*{heading}"):
        assert_plain(read(text))


def test_the_bank_of_canada_quotes_decimals():
    assert first_row(read("Date,ZC025YR,ZC100YR\n1986-01-02,0.0948,0.0900\n")) == {
        0.25: 0.0948,
        1: 0.09,
    }
    with pytest.raises(ValueError, match="out of range.*unit='percent'"):
        read("Date,ZC025YR\n1986-01-02,4.5\n")


@pytest.mark.parametrize(
    "head",
    [
        "Title,6 month bill,10 year bond\nSeries ID,XY6Y,XY10M",
        "Title,6 month bill,10 year bond\nFrequency,1 day,1 day\nID,a,b",
        "V1,6 month\nV2,1 year\nV3,10 year\ndate,V1,V3",
        "id,label,description\nV3,10 year,Bonds\nV1,6 month,Bills\n\nOBSERVATIONS\ndate,V1,V3",
        "6 month,short\n10 year,long\ndate,short,long",
        "# V1: 6 month\n# V2 = 10 year\ndate,V1,V2",
    ],
)
def test_words_above_beat_the_codes_below(head):
    assert_plain(read(f"{head}\n{BODY}"))


def test_one_column_under_words():
    row = "\n2024-01-02,4\n"
    assert first_row(read("Title,2 year bond\nSeries ID,FCMYGBAG2D" + row)) == {2: 0.04}
    assert first_row(read("V1,3 month\nV2,1 year\ndate,V1" + row)) == {0.25: 0.04}
    with pytest.raises(ValueError, match="names a tenor"):
        read("V1,3 month\nV2,1 year\ndate,V9" + row)


def test_a_column_is_named_whichever_curve_is_chosen():
    with pytest.warns(UserWarning, match="left out.*GACGB10"):
        frame = read("Date,AU3M,GACGB6M,GACGB10\n2024-01-02,1,2,3\n", curve="gacgb")
    assert first_row(frame) == {0.5: 0.02}
    with pytest.warns(UserWarning, match="took.*5Y forward"):
        read("Date,1Y zero,2Y zero,5Y forward\n2024-01-02,1,2,3\n")


@pytest.mark.parametrize(
    "head",
    [
        "Date,DGS10,DFII5,DFII10,DFII30",
        "Date,RIFLGFCY10_N.B,RIFLGFCY05_XII_N.B,RIFLGFCY10_XII_N.B,RIFLGFCY30_XII_N.B",
        "Date,10Y,5Y real zero,10Y real zero,30Y real zero",
        ",Nominal,Inflation-linked,,\nDate,10Y,5Y,7Y,30Y",
    ],
)
def test_nominal_yields_come_before_real_ones(head):
    with pytest.warns(UserWarning, match="curve="):
        assert first_row(read(head + "\n2024-01-02,4,1,2,3\n")) == {10: 0.04}


def test_a_hidden_sheet_is_read_only_by_name():
    old = [["Date", "1Y", "30Y"], [DAY, 1.0, 2.0]]
    book = openpyxl.load_workbook(workbook({"Old": old, "New": [["Date", "1Y"], [DAY, 4.0]]}))
    book["Old"].sheet_state, book.active = "hidden", 1
    book.save(file := io.BytesIO())
    for curve, row in (None, {1: 0.04}), ("old", {1: 0.01, 30: 0.02}):
        assert first_row(tl.read_yields(io.BytesIO(file.getvalue()), curve=curve)) == row


def test_no_sheet_is_left_out_in_silence():
    new = [["Date", "1Y", "30Y"], [DAY, 1.0, 2.0]]
    for old in [["Date", "1Y"], ["2023-01-02", 3.0]], [["Date", "one"], ["2023-01-02", 3.0]]:
        sheets = {"Spot 2024": new, "Spot 2023": old}
        with pytest.warns(UserWarning, match="Spot 2023"):
            tl.read_yields(workbook(sheets))
        assert first_row(tl.read_yields(workbook(sheets), curve="2024")) == {1: 0.01, 30: 0.02}
    with pytest.raises(ValueError, match="Spot 2024.*Spot 2023.*curve="):
        tl.read_yields(workbook({"Spot 2024": new, "Spot 2023": new}))


def test_a_formula_with_no_stored_value():
    rows = [["Date", "1Y", "2Y"], [DAY, 4.0, "=B2+0.1"]]
    with pytest.raises(ValueError, match="row 2, column 3.*formula.*save it again"):
        tl.read_yields(workbook({"Sheet": rows}))
    assert first_row(tl.read_yields(workbook({"Sheet": rows}), tenors={"2Y": None})) == {1: 0.04}


@pytest.mark.parametrize("mark", ["-9.99", "99.99", "9.99", "-9.9", "-9", "99", "88.88", "-9.999"])
def test_a_mark_for_no_data_is_no_yield(mark):
    with pytest.raises(ValueError, match=rf"row 3, column 3.*missing=\['{mark}'\]"):
        read(PLAIN[:-1] + mark + "\n")
    assert_plain(read(PLAIN[:-1] + mark + "\n", missing=[mark]))


def test_nines_among_high_yields_are_yields():
    assert first_row(read("Date,1Y,2Y\n1981-01-02,9.99,10.4\n")) == {1: 0.0999, 2: 0.104}


@pytest.mark.parametrize("unit", [None, "decimal"])
@pytest.mark.parametrize(
    "text",
    [
        "Date,1Y,2Y,10Y\n2024-01-02,0.96,0.92,0.67\n2024-01-03,0.961,,0.66\n",
        "Date,0D,3M,30Y\n2024-01-02,1,0.99,0.3\n",
        "Date,1Y,5Y,10Y\n2020-01-02,1.006,1.025,1.03\n",
        "Date,1Y,5Y,10Y,30Y\n2020-01-02,1.003,1.001,0.97,0.75\n",
        "Date,1Y,2Y\n2024-01-02,96.1,92.3\n",
        "Discount factors\nDate,10Y\n2024-01-02,0.67\n",
        "Date,DF 1Y,DF 2Y\n2024-01-02,0.96,0.92\n",
        "date,tenor,discount_factor\n2024-01-02,1Y,0.96\n2024-01-02,2Y,0.92\n",
    ],
)
def test_discount_factors_are_no_yields(text, unit):
    with pytest.raises(ValueError, match="discount factors|out of range"):
        read(text, unit=unit)


def test_yields_that_resemble_discount_factors_are_read():
    assert first_row(read("Date,30Y,40Y\n2024-01-02,4.5,4.3\n")) == {30: 0.045, 40: 0.043}
    assert first_row(read("Date,1Y,2Y\n2024-01-02,0.92,0.96\n")) == {1: 0.0092, 2: 0.0096}
    assert read("Date,1Y,2Y\n2024-01-02,0.96,0.92\n", unit="percent").iloc[0, 0] == 0.0096


def test_small_values_without_a_unit():
    text = "Date,6M,10Y\n2024-01-02,0.0425,-0.005\n2024-01-15,0.045,\n"
    with pytest.warns(UserWarning, match="below 0.25.*unit="):
        read(text)
    assert_plain(read(text, unit="decimal"))
    assert read("In percent\n" + text).iloc[1, 0] == 0.00045


@pytest.mark.parametrize(
    "text",
    [
        "date,tenor,yield\n" + LONG,
        "A title, 30 years\n\nDate,Series,Value\n" + LONG + "Source: a bank\n",
        "date,tenor,yield\n" + LONG + "date,tenor,yield\n" + LONG,
        "date,id,value\n" + LONG.replace("6M", "DGS6MO").replace("10Y", "DGS10"),
        "date,maturity,rate\n" + LONG.replace("6M", "0.5").replace("10Y", "10"),
        "date,maturity_months,rate\n" + LONG.replace("6M", "6").replace("10Y", "120"),
        "Datum;D0;Wert\n" + LONG.replace(",", ";").replace(".", ",").replace("Y", "J"),
        "rate (bp),term,date\n450,6M,15/01/2024\n-50,10Y,02/01/2024\n425,6M,02/01/2024\n",
        "date,tenor,value,unit\n2024-01-02,6M,425,bp\n2024-01-02,10Y,-50,bp\n2024-01-15,6M,450,bp",
        "date,tenor,value,unit\n2024-01-02,6M,425,bp\n2024-01-02,10Y,-.5,%\n2024-01-15,6M,450,bp",
        "date,tenor,par,zero\n2024-01-02,6M,1,4.25\n2024-01-02,10Y,1,-0.5\n2024-01-15,6M,1,4.5\n",
        "KEY,TYPE,TIME_PERIOD,OBS_VALUE,OBS_STATUS,DECIMALS,UNIT\n"
        "YC.B.SR_6M,SR_6M,2024-01-02,4.25,A,6,PCPA\nYC.B.SR_6M,SR_6M,2024-01-15,4.5,E,6,PCPA\n"
        "YC.B.SR_10Y,SR_10Y,2024-01-02,-0.5,A,6,PCPA\n",
    ],
)
def test_long_tables(text):
    assert_plain(read(text))


@pytest.mark.parametrize(
    ("text", "message", "options"),
    [
        (LONG + "2024-01-15,10Y,shut\n", "row 5, column 3.*missing=", {"missing": "shut"}),
        (LONG + "2024-01-15,6M,9\n", "row 5.*repeats row 4", {"duplicates": "first"}),
        ("2024-01-02,6M,9\n" + LONG, "repeats", {"duplicates": "last"}),
        (LONG + "2024-O1-15,10Y,1\n", r"row 5.*skip_rows=\[5\]", {"skip_rows": [5]}),
        (LONG + "2024-01-15,10Y,1,5\n", "row 5.*more cells", {"skip_rows": [5]}),
        (LONG.replace("6M", "6").replace("10Y", "120"), "tenors='months'", {"tenors": "months"}),
        (
            LONG.replace("6M", "a").replace("10Y", "b"),
            r"'a', 'b'\] names a tenor",
            {"tenors": {"a": 0.5, "b": 10}},
        ),
    ],
)
def test_faults_in_long_tables(text, message, options):
    with pytest.raises(ValueError, match=message):
        read("date,tenor,yield\n" + text)
    assert_plain(read("date,tenor,yield\n" + text, **options))


def test_a_long_table_of_several_curves():
    rows = [f"{row},{land}" for land in ("US", "DE") for row in LONG.splitlines()]
    text = "\n".join(["date,tenor,yield,country", *rows]).replace("4.5,DE", "1,DE")
    with pytest.raises(ValueError, match="'us'.*'de'.*curve="):
        read(text)
    assert_plain(read(text, curve="US"))
    with pytest.raises(ValueError, match="'us'.*'de'.*curve="):
        read("date,tenor,yield,country\n2024-01-02,2Y,4,US\n2024-01-02,10Y,2,DE\n")
    text = "date,tenor,yield,volume\n" + LONG.replace("\n", ",7\n")
    with pytest.warns(UserWarning, match="left out.*volume"):
        assert_plain(read(text))
    assert_plain(read(text, tenors={"volume": None}))


@pytest.mark.parametrize(
    "dates",
    ["Dec-12 Jan-13", "dec/12 jan/13", "déc.-12 janv.-13", "Dez_12 Jan_'13", "dic-12 ene-13"],
)
def test_months_with_short_years(dates):
    a, b = (date.replace("_", " ") for date in dates.split())
    assert list(read(f"Date,1Y\n{a},1\n{b},2\n").index.strftime("%F")) == [
        "2012-12-01",
        "2013-01-01",
    ]


@pytest.mark.parametrize("form", ["{y}Q{q}", "{y}-Q{q}", "{y}:q{q}", "Q{q} {y}", "Q{q}/{y}"])
def test_a_quarter_stands_as_its_first_day(form):
    quarters = [form.format(y=y, q=q) for y, q in [(2023, 4), (2024, 1), (2024, 2)]]
    table = read("Date,1Y\n" + "".join(f"{quarter},1\n" for quarter in quarters))
    assert list(table.index.strftime("%F")) == ["2023-10-01", "2024-01-01", "2024-04-01"]


def test_days_without_a_year_are_no_months():
    for dates in ["Jan-13", "Jan-14"], ["Jan-30", "Jan-31", "Feb-01"]:
        text = "Date;1Y\n" + "".join(f"{date};1\n" for date in dates)
        with pytest.raises(ValueError, match="year or in a day.*date_format='%b-%y'"):
            read(text)
        assert set(read(text, date_format="%b-%y").index.day) == {1}


def test_a_date_format_helps_to_find_the_separator():
    text = "Date;6M;10Y\n2024 day 002;4,25;-0,5\n2024 day 015;4,5;\n"
    assert_plain(read(text, date_format="%Y day %j"))


@pytest.mark.parametrize(
    ("head", "kind", "compounding"),
    [
        ("Date,6M,10Y", None, None),
        ("Date,DGS6MO,DGS10", "par", 2),
        ("Time Period,RIFLGFCM06_N.B,RIFLGFCY10_N.B", "par", 2),
        ("Date,6-month constant maturity,10-year constant maturity", "par", 2),
        ("Interest Rate (May 2024),,(Unit : %)\nDate,6M,10Y", "par", 2),
        ("国債金利情報,,(単位 : %)\n基準日,6ヶ月,10年", "par", 2),
        ("Zero rates from constant maturity yields\nDate,6M,10Y", "zero", None),
        ("Zero rates, annually compounded\nDate,6M,10Y", "zero", 1),
        ("Spot rates,percent,compounded annually\nDate,6M,10Y", "zero", 1),
        ("Annual spot rates (semi-annual compounding)\nDate,6M,10Y", "zero", 2),
        ("Continuously compounded monthly zero rates\nDate,6M,10Y", "zero", math.inf),
        ("Par yields\nCompounding,Quarterly\nDate,6M,10Y", "par", 4),
        ("Date,6M (annually compounded),10Y (annually compounded)", None, 1),
        ("Date,6M,10Y\nZero means no quote. Rates are compounded semiannually.", None, 2),
    ],
)
def test_conventions(head, kind, compounding):
    assert read(f"{head}\n{BODY}").attrs == {"kind": kind, "compounding": compounding}
    assert read(f"{head}\n{BODY}", compounding=12).attrs["compounding"] == 12


def test_a_fit_follows_the_title():
    model, tenors = tl.Vasicek(kappa=0.3, theta=0.05, sigma=0.01), [1, 5, 20]
    quotes = ",".join(map(str, 100 * np.expm1(model.zero_rate(tenors, r=0.04))))
    table = read(f"Zero rates, annually compounded\nDate,1Y,5Y,20Y\n{DAYS[0]},{quotes}\n")
    fit = tl.calibrate_panel(model, table, free="r", state={"r": 0.0}, progress=False)
    assert fit.r.iloc[0] == pytest.approx(0.04, abs=1e-10)


@pytest.mark.parametrize(("sep", "decimal"), [(",", "."), (";", ",")])
def test_pandas_parses_a_large_body_alike(sep, decimal):
    days = pd.date_range("1990-01-01", periods=1 + values.SMALL // 30, name="Date")
    numbers = np.random.default_rng(0).uniform(-1, 9, (len(days), 30)).round(5)
    numbers[::7, 3] = np.nan
    frame = pd.DataFrame(numbers, days, [f"{n}Y" for n in range(1, 31)])
    text = frame.to_csv(sep=sep, decimal=decimal, na_rep="NA") + "Source: a bank\n"
    assert_allclose(read(text), numbers / 100, rtol=1e-15)
    for cell in "TRUE", "1..2", "4\x005":
        with pytest.raises(ValueError, match=r"row 2, column 5 \(4Y\).*not a number"):
            read(text.replace("NA", cell))


def test_a_repeated_heading_is_no_legend():
    with pytest.warns(UserWarning, match="left out.*count"):
        assert first_row(read(",10 year,count\ndate,a,count\n2024-01-02,4,7\n")) == {10: 0.04}


def test_a_date_in_the_title_does_not_hide_serial_dates():
    rows = "45293,6M,4.25\n45293,10Y,-0.5\n45306,6M,4.5\n"
    assert_plain(read("Published,2024-02-01\nDate,D0,Value\n" + rows))


def test_one_curve_with_two_styles_of_title():
    key = "YC.B.U2.EUR.4F.G_N_A.SV_C_YM.SR"
    frame = read(f"DATE,Spot rate 6-month maturity ({key}_6M),AAA 10-year ({key}_10Y)\n{BODY}")
    assert_plain(frame)
    assert frame.attrs == {"kind": "zero", "compounding": math.inf}


@pytest.mark.parametrize("text", ["<!DOCTYPE html>\n<html>", '{"observations": []}'])
def test_a_failed_download_is_named(text):
    with pytest.raises(ValueError, match="web page, XML or JSON"):
        read(text)


def test_the_date_of_a_download_is_not_the_date_of_a_yield():
    rows = "".join(f"2024-03-01,{row}\n" for row in LONG.splitlines())
    assert_plain(read("LAST UPDATE,TIME_PERIOD,maturity,OBS_VALUE\n" + rows))


def test_a_zero_needs_no_unit_among_cells_that_have_one():
    assert first_row(read("Date,1Y,2Y,5Y\n2024-01-02,0,0.25%,1%\n")) == {1: 0, 2: 0.0025, 5: 0.01}
