"""Krippner's formula against reference values, and the book's stored fits against the data."""

import json

import numpy as np
import pandas as pd
import pytest

import tenorlab as tl
from examples.exact_shadow_rate import START, krippner, month_ends
from tools.verdicts import BOOK


def test_krippners_formula_and_its_gradient():
    case = json.loads((BOOK.parent / "tests/reference/two-factor.json").read_text())["cases"][0]
    p = case["parameters"]
    (sigma1, sigma2), kappa = p["sigma"], p["kappa"][1]
    model = START.replace(kappa=kappa, sigma1=sigma1, sigma2=sigma2, rho=p["rho"], floor=p["floor"])
    curve, states = krippner(model, np.array(case["maturities"])), np.array(case["states"])
    gaps = np.array([curve(state)[0] for state in states]) - case["zero_rates"]
    np.testing.assert_allclose(1e4 * gaps, case["krippner_less_exact_bp"], atol=2e-3)
    slopes = [(curve(states[1] + d)[0] - curve(states[1] - d)[0]) / 2e-7 for d in 1e-7 * np.eye(2)]
    np.testing.assert_allclose(curve(states[1])[1].T, slopes, atol=1e-7)


@pytest.mark.parametrize(("name", "formula"), [("exact", None), ("Krippner", krippner)])
def test_the_stored_estimates_give_the_stored_factors(data, name, formula):
    """The searches take minutes, so only the filter is run again."""
    stored, factors = (
        pd.read_csv(BOOK / "results" / f"exact-{part}.csv", index_col=[0, 1]).loc[name]
        for part in ("parameters", "states")
    )
    values, yields = stored.value, month_ends(data / "mof_jgbcm_all.csv")
    model = START.replace(**values[list(START.parameters)])
    found = tl.filter_yields(model, yields, noise=values.noise, formula=formula)
    assert found.log_likelihood == pytest.approx(values.log_likelihood, abs=0.1)
    np.testing.assert_allclose(found.filtered, factors[["x1", "x2"]], atol=1e-4)
