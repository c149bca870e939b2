import mpmath as mp
import numpy as np
import pytest
import sympy as sp

from tenorlab import claims
from tools import verdicts

x = sp.Symbol("x")
GOOD, BAD = claims.holds(True, "so"), claims.holds([True, False], "so")
FORMS = {"printed": "a", "right": "b"}


def test_zero_tells_an_identity_from_a_near_miss():
    identity = sp.sin(x) ** 2 + sp.cos(x) ** 2 - 1
    for at in (None, {x: 0.3}, [{x: 0.3}, {x: 2}]):
        assert claims.zero(identity, [sp.Eq(x, x, evaluate=False)], at=at).passed
        assert not claims.zero(identity, identity + x / 10**28, at=at).passed
    with pytest.raises(ValueError, match="must be a number"):
        claims.zero(x, at={})


def test_close_keeps_every_digit_of_mpmath():
    with mp.workdps(50):
        near = 1 + mp.mpf("1e-25")
    assert not claims.close(near, mp.mpf(1), atol=1e-30).passed
    assert claims.close([1, 2.001], [1, 2], rtol=1e-3).passed
    assert not claims.close([1, 2.003], [1, 2], rtol=1e-3).passed
    assert not claims.close(1, np.inf, rtol=1e-3).passed


def test_a_check_on_nothing_is_an_error():
    for vacuous in (claims.zero, lambda: claims.close([], []), lambda: claims.close(np.nan, 1)):
        with pytest.raises(ValueError):
            vacuous()
    for condition in ([], 0.5, "yes"):
        with pytest.raises(TypeError):
            claims.holds(condition, "so")
    for checks in ((), (True,)):
        with pytest.raises(TypeError, match="needs checks"):
            claims.confirmed("a:b", "Text.", *checks)


def test_a_verdict_raises_unless_its_checks_come_out_right(capsys):
    for verdict in (claims.confirmed, claims.redrawn, claims.stand_in, claims.no_data):
        with pytest.raises(claims.ClaimError, match="a:b: check 2 failed"):
            verdict("a:b", "Text.", GOOD, BAD)
    with pytest.raises(claims.ClaimError):
        claims.refuted("a:b", "Text.", BAD, **FORMS)
    for right, printed in ((BAD, BAD), (GOOD, GOOD), (GOOD, [BAD, GOOD])):
        with pytest.raises(claims.ClaimError):
            claims.corrected("a:b", "Text.", right, fails=printed, **FORMS)
    claims.corrected("a:b", "Text.", GOOD, fails=BAD, **FORMS)
    assert capsys.readouterr().out == "Corrected (a:b). Text. [so]\n"


@pytest.fixture
def shown(monkeypatch):
    """The Markdown and the metadata of everything that a notebook would display."""
    found = []
    monkeypatch.setattr(claims, "_rows", {})
    monkeypatch.setattr(claims, "_show", lambda _, markdown, **more: found.append((markdown, more)))
    return found


@pytest.mark.parametrize("ranking", [{"rank": "grave"}, {"rank": "result"}])
def test_a_rank_is_known_and_a_changed_result_has_a_size(ranking):
    with pytest.raises(ValueError, match="rank="):
        claims.refuted("a:b", "Text.", GOOD, **FORMS, **ranking)


def test_only_a_changed_result_gets_a_box_and_every_verdict_one_anchor(shown):
    claims.confirmed("a:eq-1.2", "Text.", GOOD)
    claims.refuted("a:grave", "Text.", GOOD, **FORMS, rank="result", size="3 bp")
    claims.corrected("a:small", "Text.", GOOD, fails=BAD, **FORMS, rank="slip")
    claims.stand_in("a:other", "Text.", GOOD)
    claims.table()
    *lines, table = (markdown for markdown, _ in shown)
    for line, kind in zip(lines, ["mark", "box", "listed", "listed"], strict=True):
        assert f"claim-{kind}" in line
    for line, (_, metadata) in zip(lines, shown, strict=False):
        anchor = f'id="{metadata["claim"]["anchor"]}"'
        assert (anchor in table) == ("claim-listed" in line) != (anchor in line)
    assert "Equation (1.2)" in lines[0] and "3 bp" in lines[1] and table.count("<tr") == 4


def test_a_cell_that_runs_twice_gives_one_row(shown):
    for summary in ("Old.", "New."):
        claims.confirmed("a:b", summary, GOOD)
    claims.table()
    assert "New." in shown[-1][0] and "Old." not in shown[-1][0]


def test_the_errata_put_results_first_and_fold_the_small_ones():
    entry = {"verdict": "corrected", "summary": "Text.", "chapter": "c", "anchor": "x", **FORMS}
    ranks = ["transcription", "slip", "misprint", "result"]
    page = verdicts._errata([entry | {"id": f"mp:the-{rank}", "rank": rank} for rank in ranks])
    order = ["The result", "The misprint", "{dropdown}", "The slip", "The transcription"]
    assert sorted(order, key=page.index) == order


def test_an_id_is_spelt_out():
    ids = ["eq-11-12", "corollaries-1-4", "remarks-1-2", "cir-law", "hull-white", "appendix-a"]
    assert [claims._title(f"a:{name}") for name in ids] == [
        "Equations (11) to (12)",
        "Corollaries 1 to 4",
        "Remarks 1 and 2",
        "CIR law",
        "Hull-White",
        "Appendix A",
    ]
