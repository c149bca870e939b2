import sympy as sp

from tenorlab.symbolic.hjm import drift

t, T, f = sp.symbols("t T f", real=True)


def test_discounted_bonds_have_no_drift():
    # The logarithm of a discounted bond has the drift -integral of the forward drift, and by
    # Itô's formula half its variance must make up for that.
    kappa, u, s = sp.symbols("kappa u s", positive=True)
    volatilities = [u * sp.exp(-kappa * (T - t)), t * (T - t)]
    total = sp.integrate(drift(volatilities, t, T).doit().subs(T, s).expand(), (s, t, T))
    variance = sum(sp.integrate(v.subs(T, s), (s, t, T)) ** 2 for v in volatilities)
    assert sp.simplify(sp.expand(total - variance / 2)) == 0


def test_the_forward_rate_varies_along_the_integral():
    on_a_line = drift([2 * f], t, T, f).replace(sp.Function("f"), lambda _, date: date)
    assert sp.expand(on_a_line.doit() - 2 * T * (T**2 - t**2)) == 0
