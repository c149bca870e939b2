"""The publishers' files, each against a reading by pandas with every option spelt out."""

import numpy as np
import pandas as pd
import pytest

import tenorlab as tl

US = [1, 2, 3, 5, 7, 10, 20, 30]
GSW = {"skiprows": 9, "usecols": ["Date", *(f"SVENY{n:02}" for n in range(1, 31))]}
FILES = {
    "mof_jgbcme_all.csv": ({"skiprows": 1}, [*range(1, 11), 15, 20, 25, 30, 40]),
    "ust_par_2000.csv": ({}, [0.25, 0.5, *US]),
    "ust_par_2023.csv": ({}, [*np.array([1, 2, 3, 4, 6]) / 12, *US]),
    "ust_par_2025.csv": ({}, [*np.array([1, 1.5, 2, 3, 4, 6]) / 12, *US]),
    "fed_gsw_feds200628_1961.csv": (GSW, range(1, 31)),
    "fed_gsw_feds200628_2024.csv": (GSW, range(1, 31)),
    "ecb_portal_aaa_spot_3m.csv": ({"usecols": [0, 2]}, [0.25]),
    "ecb_sdw_aaa_spot_30y.csv": ({"skiprows": 4}, [30]),
    "bundesbank_2y_semicolon.csv": (
        {"skiprows": 9, "sep": ";", "decimal": ",", "usecols": [0, 1]},
        [2],
    ),
    "bundesbank_curve_english.csv": (
        {"skiprows": 8, "usecols": [0, *range(1, 14, 2)]},
        [0.5, 1, 2, 5, 10, 20, 30],
    ),
    "fed_h15.csv": ({"skiprows": 5, "na_values": "ND"}, [1 / 12, 0.25, 0.5, *US]),
    "fed_h15_codes_only.csv": ({"na_values": "ND"}, [1 / 12, 0.25, 0.5, *US]),
    "fred_DGS10.csv": ({}, [10]),
    "fred_DGS3MO.csv": ({}, [0.25]),
    "fred_DGS3MO_new_format.csv": ({}, [0.25]),
    "ecb_portal_aaa_spot_2004_2026.xlsx": (
        {"skiprows": 14, "usecols": [0, *range(2, 10)]},
        [10, 1, 2, 0.25, 3, 5, 0.5, 7],
    ),
    "boe_glc_nominal_2026-05.xlsx": (
        {"sheet_name": "4. spot curve", "skiprows": 4},
        np.arange(1, 81) / 2,
    ),
}


@pytest.mark.parametrize("name", FILES)
def test_file_as_served(data, name, recwarn):
    frame = tl.read_yields(data / name)
    assert not recwarn
    par = name.startswith(("mof", "ust", "fed_h15", "fred"))
    assert frame.attrs["kind"] == ("par" if par else "zero")
    options, tenors = FILES[name]
    load = pd.read_excel if name.endswith("xlsx") else pd.read_csv
    expected = load(data / name, index_col=0, **{"na_values": ["-", "."]} | options).astype(float)
    expected.index, expected.columns = pd.to_datetime(expected.index), list(tenors)
    expected = expected[expected.index.notna()].sort_index().sort_index(axis=1)
    assert list(frame.index) == list(expected.index)
    assert list(frame.columns) == list(expected.columns)
    np.testing.assert_allclose(frame, expected / 100, rtol=1e-14)


@pytest.mark.parametrize(
    ("name", "options", "day", "quotes"),
    [
        ("boc_zero_curve.csv", {}, "1986-01-02", {0.25: 0.094851102, 3: 0.092032898}),
        ("boc_valet_tbills.csv", {"curve": "auction"}, "2000-01-04", {0.25: 0.0499, 1: 0.0583}),
        ("boc_valet_tbills.csv", {"curve": "treasury bills"}, "2000-01-05", {1 / 12: 0.0465}),
        ("rba_f2.csv", {"curve": "government bonds"}, "2014-11-24", {2: 0.02519, 10: 0.03288}),
        ("ecb_api_long.csv", {}, "2026-08-12", {1: 0.026067748113, 20: 0.035728146753}),
        ("snb_long.csv", {}, "2019-01-03", {1: -0.007, 10: -0.0002}),
        ("boe_months_header.csv", {"tenors": "months"}, "1970-07-31", {0.5: 0.0685, 1: 0.0719}),
    ],
)
def test_quotes_read_off_the_page(data, name, options, day, quotes):
    row = tl.read_yields(data / name, **options).loc[day]
    assert dict(row[list(quotes)]) == pytest.approx(quotes, rel=1e-14)


def test_the_two_ministry_files_agree(data):
    japanese = tl.read_yields(data / "mof_jgbcm_all.csv")
    english = tl.read_yields(data / "mof_jgbcme_all.csv")
    assert (len(japanese), len(english)) == (13_248, 12_783)
    pd.testing.assert_frame_equal(japanese.loc[english.index], english, check_exact=True)


@pytest.mark.parametrize("name", ["fred_DEXJPUS.csv", "japan_cpi_zmi2020s.csv"])
def test_files_without_yields_are_refused(data, name):
    with pytest.raises(ValueError, match="names a tenor"):
        tl.read_yields(data / name)
