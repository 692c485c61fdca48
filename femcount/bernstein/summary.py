"""A Bernstein fit in words."""

from typing import TYPE_CHECKING

from femcount.bernstein.basis import MAX_ORDER
from femcount.bernstein.prior import BernsteinPrior
from femcount.bernstein.sampling import ACCEPTABLE, Chains
from femcount.domains import domain_of
from femcount.export import text
from femcount.results.summary import describe
from femcount.words import counted

if TYPE_CHECKING:
    from femcount.bernstein.result import BernsteinFit

_CROWDED = 0.15  # the posterior probability of the highest order, above which it is a constraint


def summarise(fit: "BernsteinFit") -> str:
    prior, sample, data = fit.prior, fit._sample, fit._data
    chains, draws = sample.traces.shape[:2]
    shape, rate = prior.precision
    state = "converged" if fit.converged else "NOT CONVERGED"
    lines = describe(data) | {
        "Order": _order(prior),
        "Prior": f"precision Ga({shape:.3g}, {rate:.3g}), rate {prior.rate:.3g}",
        "Sampling": f"{counted(chains, 'chain')} of {sample.sweeps:,} sweeps, "
        f"{chains * draws:,} draws kept, {state}",
    }
    table = fit.diagnostics.join(fit.coef)[["estimate", "se", "lower", "upper", "r_hat", "ess"]]
    table["r_hat"], table["ess"] = table["r_hat"].map("{:.3f}".format), table["ess"].astype(int)
    table.columns = ["mean", "sd", "95% from", "to", "R-hat", "ESS"]
    notes = list(data.notes)
    if not fit.converged:
        notes.append(poor_mixing(sample))
    (low, high), top = prior.order, fit.order_probabilities.iloc[-1]
    if high - low >= 10 and high < MAX_ORDER and top > _CROWDED:
        notes.append(
            f"The highest order allowed has probability {top:.2f}, so the data have finer detail "
            f"than it shows. Try order=({high}, {min(2 * high, MAX_ORDER)}), or femcount.fit."
        )
    noun = domain_of(data.domain, data.frame).point_noun
    title = f"Bernstein-Dirichlet {fit.model} model of event {noun}s"
    return text.paragraphs(title, text.facts(lines), text.table(table), text.notes(notes))


def poor_mixing(sample: Chains) -> str:
    """What is wrong with a sample that has not converged, and the remedy."""
    poor = sample.diagnostics.loc[sample.short_of(ACCEPTABLE)]
    return (
        f"The chains have not mixed in {', '.join(poor.index)}: R-hat is up to "
        f"{poor['r_hat'].max():.2f} and the effective sample size down to {poor['ess'].min():.0f}, "
        f"where at most {ACCEPTABLE[0]} and at least {ACCEPTABLE[1]} are wanted. Give more sweeps= "
        f"than {sample.sweeps:,}, or more draws= if they were few, or narrow order=."
    )


def _order(prior: BernsteinPrior) -> str:
    low, high = prior.order
    if low == high:
        return f"fixed at {low}"
    family = "uniform" if prior.order_mean is None else f"Poisson({prior.order_mean:g})"
    return f"{family} prior from {low} to {high}"
