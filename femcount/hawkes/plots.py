"""Pictures of a Hawkes fit."""

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from femcount.hawkes.likelihood import NAMES
from femcount.hawkes.result import HawkesFit
from femcount.nonlinear.plots import plot_marginal, plot_trace
from femcount.plots import curves, kinds
from femcount.prediction.display import crude_rate, rate_units
from femcount.prediction.intensity import lognormal_estimates
from femcount.results.view import View

_JUMPS = 3000  # beyond this many events their jumps merge, and means over short periods are shown


@kinds.painters.register
def _painters(fit: HawkesFit) -> kinds.Painters:
    return kinds.common(fit) | kinds.named(rate, background, trigger, quantiles, trace, marginal)


def rate(view: View[HawkesFit], ax: Axes, level: float = 0.95) -> None:
    """The conditional intensity above the background."""
    fit = view.result
    process, data = fit._intensity, fit._data
    events = process.history.times[process.history.events_of(process.subject)]
    scale, grid = rate_units(data, crude_rate(data))[0], view.domain.grid(1001)[:, 0]
    if len(events) > _JUMPS:
        values = process.totals(np.column_stack([grid[:-1], grid[1:]])) / np.diff(grid)
        times, label = (grid[:-1] + grid[1:]) / 2, "intensity, in 1,000 periods"
    else:
        fading = np.array([0.25, 0.5, 1, 2, 4]) / process.decay
        after = np.r_[np.nextafter(events, np.inf), np.add.outer(events, fading).ravel()]
        times = np.sort(np.r_[grid, events, after[after <= grid[-1]]])
        values, label = process.at(times[:, None]), "intensity"
    if len(events):
        ax.plot(data.frame.from_plane(times), scale * values, linewidth=0.7, label=label)
    if 0 < len(events) <= _JUMPS:
        rug = data.frame.from_plane(events), np.full(len(events), 0.015)
        ax.plot(*rug, "k|", alpha=0.4, transform=ax.get_xaxis_transform(), label="events")
    background(view, ax, level)


def background(view: View[HawkesFit], ax: Axes, level: float = 0.95) -> None:
    """The rate of events that no other event triggered."""
    fit = view.result
    data = fit._data
    scale, label = rate_units(data, crude_rate(data))
    times = view.domain.grid(1001)
    estimate, _, lower, upper = scale * fit._process(None).estimates(times, level)
    shown = data.frame.from_plane(times)
    ax.plot(shown, estimate, "C1", label="background")
    ax.fill_between(
        shown, lower, upper, color="C1", alpha=0.3, lw=0, label=f"its {level:.0%} interval"
    )
    curves.add_gaps(view, ax)
    curves.label_axes(ax, view.domain, label)
    ax.set_ylim(0, 1.2 * ax.get_ylim()[1])
    ax.legend(ncols=2, loc="upper right", fontsize="small", columnspacing=1)


def trigger(view: View[HawkesFit], ax: Axes, level: float = 0.95) -> None:
    """What one event adds to the intensity, by the time since."""
    fit = view.result
    estimate = fit._estimate
    x = np.linspace(0, 5, 200)
    if estimate.unsupported or not estimate.excitation:
        value, _, lower, upper = np.outer(estimate.parameters(level)[:, 1], np.exp(-x))
    else:
        slopes = np.column_stack([np.full(len(x), 1 / estimate.excitation), -x])
        variance = (slopes @ estimate.covariance[-2:, -2:] * slopes).sum(axis=1)
        value, _, lower, upper = lognormal_estimates(estimate.theta[-2] - x, variance, level)
    unit = "day" if fit._data.frame.is_dates else "unit of time"
    ax.plot(x / estimate.decay, value, label="estimate")
    ax.fill_between(
        x / estimate.decay, lower, upper, alpha=0.3, lw=0, label=f"{level:.0%} interval"
    )
    since = "days" if fit._data.frame.is_dates else "time"
    ax.set(xlabel=f"{since} since an event", ylabel=f"added events per {unit}", ylim=(0, None))
    ax.legend()


def quantiles(view: View[HawkesFit], ax: Axes) -> None:
    """The rescaled gaps against exponential quantiles, with a pointwise band."""
    fit = view.result
    gaps = np.sort(fit.residuals("rescaled"))
    count = len(gaps)
    # The longest gaps are all drawn, and of the crowded short ones a sample.
    rank = count - np.unique(np.geomspace(1, count, _JUMPS).round().astype(int))
    shares = special.betaincinv(count - rank, rank + 1, np.array([[0.5], [0.025], [0.975]]))
    expected, upper, lower = -np.log(shares)
    ax.fill_between(expected, lower, upper, color="0.88", label="95% pointwise band")
    ax.plot(expected, expected, color="grey", linewidth=0.8)
    ax.plot(expected, gaps[rank], ".", markersize=4, label="gaps between events")
    ax.set(xlabel="standard exponential quantile", ylabel="rescaled gap")
    ax.legend(loc="upper left")


def trace(view: View[HawkesFit], ax: Axes) -> None:
    """The parameters at each iteration."""
    plot_trace(ax, view.result.trace[list(NAMES)], logarithmic=True)


def marginal(view: View[HawkesFit], ax: Axes, term: str | None = None) -> None:
    """The posterior of one parameter, by default the first that is free."""
    first = NAMES[int(np.argmax(view.result._estimate.free[-3:]))]
    plot_marginal(ax, view.result.marginals(term or first))
