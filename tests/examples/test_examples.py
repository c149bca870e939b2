"""The scripts on made-up data, and on the real files against the results that the book shows."""

import re

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from matplotlib import pyplot as plt

import tenorlab as tl
from examples import japan_short_rate, principal_components, recovery, shadow_rate, term_premium
from tools.verdicts import BOOK


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def assert_as_in_the_book(folder, pattern, atol):
    """To renew the book's copies, run the commands of its page with --out book/results."""
    names = sorted(path.name for path in (BOOK / "results").glob(pattern))
    assert names and names == sorted(path.name for path in folder.iterdir())
    for name in names:
        paths = folder / name, BOOK / "results" / name
        if name.endswith(".csv"):
            pd.testing.assert_frame_equal(*map(pd.read_csv, paths), rtol=0, atol=atol)
        else:
            # Compared in blocks, since fonts and antialiasing differ between machines.
            new, old = (
                plt.imread(path)[:320, :600, :3].reshape(16, 20, 30, 20, 3) for path in paths
            )
            assert np.abs((new - old).mean(axis=(1, 3, 4))).max() < 0.1


def test_japan_short_rate(data, tmp_path):
    arguments = ["--call", *sorted(data.glob("japan_call_rate_*.csv")), "--out", tmp_path]
    arguments += ["--discount", data / "japan_discount_rate_monthly.csv"]
    arguments += ["--yen", data / "fred_DEXJPUS.csv", "--cpi", data / "japan_cpi_zmi2020s.csv"]
    japan_short_rate.main(list(map(str, arguments)))
    assert_as_in_the_book(tmp_path, "japan-*", atol=1.1e-4)
    with pytest.raises(ValueError, match="lacks 1989-11"):
        japan_short_rate.main(list(map(str, [arguments[0], *arguments[2:]])))


def test_principal_components(data, tmp_path):
    files = data / "mof_jgbcm_all.csv", data / "ecb_portal_aaa_spot_2004_2026.xlsx"
    arguments = [*files, "--names", "Japan", "Euro area", "--out", tmp_path]
    principal_components.main(list(map(str, arguments)))
    assert_as_in_the_book(tmp_path, "principal-*", atol=1.1e-4)


def test_shadow_rate(data, tmp_path):
    shadow_rate.main([str(data / "mof_jgbcm_all.csv"), "--out", str(tmp_path)])
    assert_as_in_the_book(tmp_path, "shadow-*", atol=1e-4)


def test_components_of_known_moves():
    shapes = np.array([[1, 1, 1, 1], [-1, -1, 1, 1], [1, -1, -1, 1]]) / 2
    waves = np.cos(2 * np.pi * np.outer(np.arange(48), [1, 2, 3]) / 48) * np.sqrt([90, 8, 2])
    levels = np.vstack([np.zeros(4), 1e-4 * (waves @ shapes).cumsum(axis=0)])
    yields = pd.DataFrame(levels, pd.date_range("2000", periods=49, freq="ME"), [1, 2, 5, 10])
    table = principal_components.components(
        yields.reindex(columns=[1, 2, 5, 10, 30]).rename_axis(columns="tenor")
    )
    np.testing.assert_allclose(table.share, np.repeat([90, 8, 2], 4))
    np.testing.assert_allclose(table.loading, shapes.ravel())
    with pytest.raises(ValueError, match="three years"):
        principal_components.components(yields.iloc[:12])


def test_shadow_rates_of_known_curves():
    model, years = tl.ShadowRate(kappa=0.2, theta=0.03, sigma=0.01), np.arange(1.0, 11)
    states = np.array([-0.0413, -0.0127, 0.0004, 0.0222])
    rates = pd.DataFrame(model.zero_rate(years, x=states[:, None]), columns=years)
    found, errors = shadow_rate.best_states(model, rates)
    np.testing.assert_allclose(found, states, atol=1e-6)
    assert np.abs(errors).max() < 1e-6


def test_term_premium(data, tmp_path):
    term_premium.main([str(data / "mof_jgbcm_all.csv"), "--out", str(tmp_path)])
    for name, atol in ("series", 2e-5), ("parameters", 0):
        paths = (folder / f"premium-{name}.csv" for folder in (tmp_path, BOOK / "results"))
        pd.testing.assert_frame_equal(*map(pd.read_csv, paths), rtol=0.01, atol=atol)


def test_intervals_hold_the_truth_in_a_short_recovery_study():
    fits = recovery.study(term_premium.VASICEK, 12)
    pricing = fits.loc[:, ["kappa", "theta", "sigma", "noise"], :]
    scores = (pricing.estimate - pricing.truth) / pricing.error
    # Three standard errors of the mean and of the deviation of 48 standard normals.
    assert fits.converged.all() and abs(scores.mean()) < 0.45 and abs(scores.std() - 1) < 0.31


def test_the_readme_goes_from_a_file_to_a_term_premium(data, monkeypatch):
    (code,) = re.findall(
        r"```python\n(.*?)```", (BOOK.parent / "README.md").read_text("utf-8"), re.S
    )
    monkeypatch.chdir(data)
    exec(code.replace("jgbcme_all", "mof_jgbcme_all"), names := {"sp": sp, "tl": tl})
    assert names["fit"].converged and 0 < names["fit"].term_premium[10].mean() < 0.03
