"""Pictures that check assumptions: the data against their coordinates, and a cross-validation."""

import statistics

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from xgeostat.plot.canvas import GivenAxes, Picture, as_written, caption, label, panels
from xgeostat.plot.maps import draw_layer
from xgeostat.text import printable

_MOST_DOTS = 20_000


def _scatter(ax: Axes, x: xr.DataArray, y: xr.DataArray) -> None:
    """Draw y against x, or a sample of them if they are many."""
    xs, ys = (entry.values.ravel() for entry in xr.broadcast(x, y))
    shown = np.flatnonzero(np.isfinite(ys))
    shown = np.random.default_rng(0).permutation(shown)[:_MOST_DOTS]
    size = np.clip(3000 / max(len(shown), 1), 2, 15)
    ax.scatter(xs[shown], ys[shown], size, alpha=0.6, linewidths=0, rasterized=True)
    label(ax, caption(x), caption(y, str(y.attrs.get("short_name", y.name))))
    if x.dtype.kind in "if":
        ax.locator_params(nbins=5)
    elif x.dtype.kind in "OSU":
        # Fixed labels, because matplotlib would spell the classes anew at each drawing.
        classes = [printable(text.get_text()) for text in ax.get_xticklabels()]
        ax.set_xticks(ax.get_xticks(), classes)
        as_written(*ax.get_xticklabels())


def draw_data(subject: xr.Dataset, ax: GivenAxes) -> Picture:
    """Draw a map of the values, their histogram, and the values against each coordinate and covariate."""
    others = [name for name in subject if name != "value"]
    map_count = 1 if "Y" in subject else 0
    columns = 2 if len(others) < 3 else 3
    axes = panels(ax, map_count + 1 + len(others), (4.4, 3.4), columns)
    histogram, *scatters = axes[map_count:]
    values = subject["value"]
    if map_count:
        draw_layer(axes[0], subject, values)
    histogram.hist(values.values[np.isfinite(values.values)], 25)
    label(histogram, caption(values, values.attrs["short_name"]), "count")
    for name, panel in zip(others, scatters, strict=True):
        _scatter(panel, subject[name], values)
    if subject.attrs["title"] and ax is None:
        as_written(axes[0].figure.suptitle(subject.attrs["title"]))
    return axes[0].figure


def draw_validation(subject: xr.Dataset, ax: GivenAxes) -> Picture:
    """Draw observed against predicted values, the z-scores, a map of the residuals, and how often intervals hold."""
    fit, spread, where, coverage = panels(ax, 4, (5.0, 3.8), 2)
    _scatter(fit, subject["predicted"], subject["observed"])
    mean = float(subject["observed"].mean())
    fit.axline((mean, mean), slope=1, color="black", linewidth=0.8)

    zscores = subject["zscore"].values[np.isfinite(subject["zscore"].values)]
    normal = statistics.NormalDist()
    grid = np.linspace(-4, 4, 161)
    spread.hist(np.clip(zscores, -4, 4), np.linspace(-4, 4, 33).tolist(), density=True)
    spread.plot(grid, [normal.pdf(z) for z in grid], color="black")
    spread.set(xlabel="z-score (beyond ±4 in the end bins)", ylabel="density")

    residual = subject["residual"]
    if "Y" in subject:
        limit = float(abs(residual).quantile(0.98)) or 1.0
        draw_layer(where, subject, residual, cmap="coolwarm", vmin=-limit, vmax=limit)
    else:
        _scatter(where, subject["X"], residual)

    levels = np.linspace(0.01, 0.99, 50)
    half_widths = [normal.inv_cdf((1 + level) / 2) for level in levels]
    coverage.plot(levels, [np.mean(np.abs(zscores) < half_width) for half_width in half_widths])
    coverage.axline((0, 0), slope=1, color="black", linewidth=0.8)
    coverage.set(xlabel="probability of the interval", ylabel="share of observations inside", xlim=(0, 1), ylim=(0, 1))
    return fit.figure
