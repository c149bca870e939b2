"""Hull-White options and paths, beside QuantLib called from Python."""

import numpy as np
import QuantLib as ql

import tenorlab as tl
from benchmarks.harness import Row, best_times

KAPPA, SIGMA = 0.1, 0.01
YEARS = np.array([1, 2, 3, 5, 7, 10, 15, 20, 30])
RATES = 0.03 - 0.02 * np.exp(-YEARS / 5)


def _curves() -> tuple[tl.Curve, ql.YieldTermStructureHandle]:
    """Return one sloped curve twice. The two agree at the quotes, and interpolate differently."""
    curve, today = tl.Curve.from_zero_rates(YEARS, RATES), ql.Settings.instance().evaluationDate
    dates = [today + 365 * int(years) for years in (0, *YEARS)]
    peer = ql.DiscountCurve(dates, [1.0, *curve.bond(YEARS)], ql.Actual365Fixed())
    return curve, ql.YieldTermStructureHandle(peer)


def _bond_options(count: int = 20_000) -> Row:
    curve, handle = _curves()
    model, peer = tl.HullWhite(curve, kappa=KAPPA, sigma=SIGMA), ql.HullWhite(handle, KAPPA, SIGMA)
    rng = np.random.default_rng(0)
    expiry, maturity = rng.choice(YEARS[:4] * 1.0, count), rng.choice(YEARS[4:] * 1.0, count)
    strike = curve.bond(maturity) / curve.bond(expiry) * rng.uniform(0.9, 1.1, count)
    terms = list(zip(strike.tolist(), expiry.tolist(), maturity.tolist(), strict=True))
    option, call = peer.discountBondOption, ql.Option.Call

    def ours() -> np.ndarray:
        return model.price(tl.BondOption(expiry, maturity, strike))

    def theirs() -> list[float]:
        return [option(call, K, T, S) for K, T, S in terms]

    mine, other = best_times(ours, theirs)
    task = f"{count:,} Hull-White bond options (error: the largest gap to QuantLib)"
    return Row(task, mine, "QuantLib", other, 0.1, float(np.abs(ours() - theirs()).max()))


def _paths(count: int = 10_000, steps: int = 120) -> Row:
    curve, handle = _curves()
    model, times = tl.HullWhite(curve, kappa=KAPPA, sigma=SIGMA), np.linspace(0, 10, steps + 1)
    uniform = ql.UniformRandomSequenceGenerator(steps, ql.UniformRandomGenerator(1))
    generator = ql.GaussianPathGenerator(
        ql.HullWhiteProcess(handle, KAPPA, SIGMA),
        10,
        steps,
        ql.GaussianRandomSequenceGenerator(uniform),
        False,
    )

    def theirs() -> None:
        # The paths stay in C++: copying them to numpy would take longer than drawing them.
        for _ in range(count):
            generator.next()

    mine, other = best_times(lambda: model.simulate(times, paths=count, rng=0), theirs)
    task = f"{count:,} Hull-White paths of {steps} steps (ours with exact discount factors)"
    return Row(task, mine, "QuantLib", other, 0.1)


def _swaptions() -> Row:
    curve, expiries = _curves()[0], np.arange(1, 11)
    swaptions = tl.Swaption(expiries, 11, curve.swap_rate(expiries, 11, 1), tenor=1)
    (mine,) = best_times(lambda: tl.HullWhite(curve, kappa=KAPPA, sigma=SIGMA).price(swaptions))
    return Row("A new Hull-White model and 10 European swaptions", mine, most=3e-4)


def rows() -> list[Row]:
    return [_bond_options(), _paths(), _swaptions()]
