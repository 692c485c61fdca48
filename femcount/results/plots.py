"""Pictures of a fit."""

import matplotlib.pyplot as plt
import numpy as np
import shapely
from matplotlib.axes import Axes

from femcount.model.model import Model
from femcount.results.surface import Surface


def plot_rate(model: Model, surface: Surface, ax: Axes | None) -> Axes:
    ax = ax or plt.subplots(layout="constrained")[1]
    frame, domain = model.frame, model.domain
    if isinstance(domain, tuple):
        points = np.linspace(*domain, 400)[:, None]
    else:
        x0, y0, x1, y1 = domain.bounds
        points = np.stack(np.meshgrid(np.linspace(x0, x1, 400), np.linspace(y0, y1, 400)), axis=-1)
        points = points.reshape(-1, 2)
    design, offset = surface.design(points)
    rate = np.exp(surface.mean(points, surface.space.locate(points), design) + offset)
    label = "rate" if model.parts[0].aggregate == "mean" else f"events per {frame.units}"
    if model.design.row_names:
        beta = surface.posterior.theta[surface.space.size + len(model.design.field_names) :]
        effects = np.exp(model.covariates @ beta[: model.covariates.shape[1]])
        rate *= model.exposure @ effects / model.count.sum()
        label = "rate relative to the average"
    shown = frame.from_plane(points)
    if isinstance(domain, tuple):
        ax.plot(shown, rate)
        ax.set(xlabel=frame.labels[0], ylabel=label)
        return ax
    rate[~shapely.intersects_xy(domain, *points.T)] = np.nan
    x, y = shown.T.reshape(2, 400, 400)
    plt.colorbar(ax.pcolormesh(x, y, rate.reshape(400, 400), shading="gouraud"), ax=ax, label=label)
    aspect = 1 / np.cos(np.radians(y.mean())) if frame.is_geographic else 1
    ax.set(xlabel=frame.labels[0], ylabel=frame.labels[1], aspect=aspect)
    return ax
