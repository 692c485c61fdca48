"""How values become colours, in pictures and on the interactive page alike."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib import colormaps, colors, ticker

from femcount.linalg.types import Array
from femcount.prediction.display import Display

_SPECK = 0.002  # so small a share of the map may not set the whole scale
_LEAST_RATIO = 1.5  # a scale of ratios spans at least this each way, so that flat looks flat
_PEAKED = 30  # from this ratio of high to low, a linear scale would leave most of a map blank


@dataclass(frozen=True)
class Scale:
    """Colours, and in `bar` the options of their colour bar."""

    cmap: colors.Colormap
    norm: colors.Normalize
    bar: dict[str, Any] = field(default_factory=dict)

    def styled(self, style: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        """The options of the artist and of its bar. The user's `style` goes before ours."""
        if style.keys() & {"norm", "vmin", "vmax"}:
            return {"cmap": self.cmap} | style, {}
        if "cmap" in style and isinstance(self.norm, colors.BoundaryNorm):
            return {"vmin": self.norm.vmin, "vmax": self.norm.vmax} | style, {}
        return {"cmap": self.cmap, "norm": self.norm} | style, self.bar


def of_rates(display: Display, values: Array) -> Scale:
    """For values on the scale of `display`."""
    if display.is_relative:
        return of_ratios(values)
    low, top, high = np.nanquantile(values, [0, 1 - _SPECK, 1])
    cmap = colormaps["YlOrRd"]
    if high > _PEAKED * low:
        is_capped = 0 < 1.5 * top < high
        norm = colors.PowerNorm(0.5, 0, top if is_capped else high)
        return Scale(cmap, norm, {"extend": "max" if is_capped else "neither"})
    middle = (low + high) / 2  # with at least a tenth each way, a nearly flat surface looks flat
    return Scale(cmap, colors.Normalize(min(low, 0.9 * middle), max(high, 1.1 * middle)))


def of_ratios(values: Array, beyond: float = _SPECK) -> Scale:
    """Logarithmic, with 1 in the middle. The share `beyond` of values may pass each end."""
    low, bottom, top, high = np.nanquantile(values, [0, beyond, 1 - beyond, 1])
    # Ratios near 0 are common and say little, so they widen the scale to a tenth at most.
    limit = float(np.clip(max(top, 1 / max(bottom, 0.1)), _LEAST_RATIO, 1000))
    bar = {"ticks": ratio_ticks(1 / limit, limit), "format": "{x:g}"}
    bar["extend"] = ("neither", "min", "max", "both")[int(low * limit < 1) + 2 * (high > limit)]
    cmap = colormaps["RdBu_r"]
    return Scale(cmap, colors.LogNorm(1 / limit, limit, clip=True), bar)


def of_errors(shares: Array) -> Scale:
    """For standard errors in per cent, which soar at the edge of a map."""
    norm = colors.Normalize(0, np.nanquantile(shares, 0.99))
    return Scale(colormaps["Purples"], norm, {"extend": "max"})


def of_probabilities() -> Scale:
    """In the classes of a disease atlas, where 0.8 and 0.95 are the usual bars."""
    steps = [0, 0.05, 0.2, 0.8, 0.95, 1]
    cmap = colors.ListedColormap(["#4393c3", "#c6deec", "#f5f5f5", "#f9c6ac", "#d6604d"])
    return Scale(cmap, colors.BoundaryNorm(steps, cmap.N, clip=True))


def of_residuals() -> Scale:
    """For residuals in standard deviations."""
    return Scale(colormaps["RdBu_r"], colors.Normalize(-4, 4), {"extend": "both"})


def ratio_ticks(low: float, high: float) -> list[float]:
    """Round ratios between two others, about evenly spaced on a log scale."""
    spread = np.log10(high / low)
    if spread < 0.4:
        ticks: Any = ticker.MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high)
    else:
        steps = (1, 1.5, 2, 3, 5, 7) if spread < 1.2 else (1, 2, 5) if spread < 3 else (1,)
        powers = np.arange(np.floor(np.log10(low)), np.log10(high) + 1, 1 + spread // 8)
        ticks = np.outer(10.0**powers, steps).ravel()
    return [float(tick) for tick in ticks if low <= tick <= high]
