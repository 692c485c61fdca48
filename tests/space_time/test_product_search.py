import femcount as fc
from femcount.engine.equations import Equations


def test_the_search_does_not_circle_on_an_epidemic_in_few_large_regions(monkeypatch):
    rounds, real = [], Equations.at
    monkeypatch.setattr(Equations, "at", lambda *given: rounds.append(1) or real(*given))
    fit = fc.fit(fc.datasets.measles().data, "re(district)", family="negbin")
    assert fit.converged and len(rounds) < 25
