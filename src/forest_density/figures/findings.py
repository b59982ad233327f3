"""Pictures of what modules do: against traits, by condition and on an embedding; and the links that change."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from scipy import stats

from forest_density.columns.inputs import as_input
from forest_density.dependence.significance import USUAL_Q
from forest_density.figures.colours import BLUE, DARK, RED
from forest_density.figures.labels import name_ticks, shorten
from forest_density.figures.modules import ModuleMap
from forest_density.figures.style import panels, set_title, verbatim
from forest_density.fitting.model import Model
from forest_density.network.row_columns import levels_of
from forest_density.tables.sparse import Table, take_rows

MOST_MODULES, MOST_CONTRASTS = 30, 36  # rows and columns of the heat map
PANELS_A_ROW = 4
MOST_CONDITIONS, MOST_LEVELS = 3, 14  # rows of panels, and boxes in one
MOST_DOTS = 12  # groups whose means are shown
MOST_POINTS, MOST_EMBEDDED = 1500, 20_000
ACTIVITY_RANGE = -1.5, 3.0  # in standard deviations
HEXAGONS_ACROSS = 45  # a panel; each is then just large enough to show its colour
PANEL_TITLE = 36  # characters


def _set_text(setter: Any, text: str, **looks: Any) -> None:
    shown, options = verbatim(text)
    setter(shown, **options, **looks)


def traits_figure(modules: ModuleMap, contrasts: pd.DataFrame) -> Figure:
    """A heat map. `contrasts` is that of `contrast_tests`. If not all fit, those with most to say."""
    labels = [
        str(trait) if pd.isna(level) else f"{trait}: {level}" for trait, level in contrasts[["trait", "level"]].values
    ]
    table = contrasts.assign(label=labels, q=stats.false_discovery_control(contrasts["p_value"]))
    shown = [
        table.groupby(key, sort=False)["p_value"]
        .min()
        .loc[lambda least, most=most: least.rank(method="first") <= most]
        .index
        for key, most in (("module", MOST_MODULES), ("label", MOST_CONTRASTS))
    ]
    effects, q = (
        table.pivot_table(name, "module", "label").loc[shown[0], shown[1]].to_numpy() for name in ("effect", "q")
    )
    figure, ((axes,),) = panels(1, 1, max(4.6 + 0.42 * effects.shape[1], 6.5), 2.4 + 0.26 * effects.shape[0])
    image = axes.imshow(effects, cmap="RdBu_r", vmin=-1, vmax=1, aspect="auto")
    for row, column in np.argwhere(q <= USUAL_Q):
        colour = "white" if abs(effects[row, column]) > 0.6 else "black"
        axes.text(
            column, row, f"{effects[row, column]:.2f}", ha="center", va="center", fontsize="x-small", color=colour
        )
    name_ticks(axes.yaxis, [modules.title(module) for module in shown[0]])
    name_ticks(axes.xaxis, [*map(shorten, shown[1])], rotation=45, ha="right", rotation_mode="anchor")
    axes.spines[:].set_visible(False)
    figure.colorbar(image, label="Correlation with the module's activity", shrink=0.8, aspect=30)
    figure.suptitle(f"Modules against traits. A number is given where q ≤ {USUAL_Q}.")
    return figure


def activity_figure(modules: ModuleMap, activity: pd.DataFrame, conditions: pd.DataFrame, groups: Any) -> Figure:
    """For each column of `conditions`, the modules whose activity its levels tell apart best."""
    conditions, columns = conditions.iloc[:, :MOST_CONDITIONS], min(PANELS_A_ROW, activity.shape[1])
    boxes = np.minimum(conditions.nunique().to_numpy(), MOST_LEVELS)
    heights = 1.2 + 0.22 * boxes
    figure, grid = panels(len(boxes), columns, 3.2, heights.mean() + 0.3, sharey="row", height_ratios=heights)
    has_dots = groups is not None and int(groups.max()) < MOST_DOTS
    for row, (name, condition) in zip(grid, conditions.items(), strict=True):
        codes, levels = levels_of(condition)
        shown = np.sort(np.argsort(-np.bincount(codes[codes >= 0]), kind="stable")[:MOST_LEVELS])
        between = activity[codes >= 0].groupby(codes[codes >= 0]).transform("mean").var()
        for axes, module in zip(row, between.fillna(0).nlargest(columns).index, strict=True):
            values = activity[module].to_numpy()
            _draw_boxes(axes, [values[(codes == code) & ~np.isnan(values)] for code in shown], modules.colour(module))
            if has_dots:
                means = pd.Series(values).groupby([codes, groups]).mean().unstack().reindex(shown)
                axes.plot(means, range(len(shown)), ".-" if len(shown) == 2 else ".", color=DARK, lw=0.5, markersize=3)
            _set_text(axes.set_title, modules.title(module, PANEL_TITLE), fontsize="small")
        name_ticks(row[0].yaxis, [shorten(levels[code], 18) for code in shown])
        row[0].invert_yaxis()
        _set_text(row[0].set_ylabel, shorten(str(name)))
    figure.supxlabel(
        "Activity, in standard deviations" + ". A dot is the mean of one group." * has_dots, fontsize="medium"
    )
    return figure


def _draw_boxes(axes: Axes, samples: list[np.ndarray], colour: str) -> None:
    looks: dict[str, Any] = {"boxprops": {"facecolor": colour, "alpha": 0.5}, "medianprops": {"color": "black"}}
    places = range(len(samples))
    axes.boxplot(
        samples, positions=places, orientation="horizontal", widths=0.6, showfliers=False, patch_artist=True, **looks
    )


def embedding_figure(modules: ModuleMap, activity: pd.DataFrame, embedding: pd.DataFrame) -> Figure:
    """The largest modules. A hexagon has the mean of its rows, since dots would hide each other where they crowd."""
    count, some = min(3 * PANELS_A_ROW, activity.shape[1]), slice(None, None, -(-len(activity) // MOST_EMBEDDED))
    figure, grid = panels(-(-count // PANELS_A_ROW), min(count, PANELS_A_ROW), 3.0, 2.7)
    x, y = embedding.to_numpy()[some].T
    colours = ScalarMappable(Normalize(*ACTIVITY_RANGE), colormaps["viridis"])
    looks: dict[str, Any] = {"norm": colours.norm, "cmap": colours.cmap, "linewidths": 0.2, "rasterized": True}
    for axes in grid.flat:
        axes.set_axis_off()
    for axes, module in zip(grid.flat, activity.columns[:count], strict=False):
        axes.hexbin(x, y, activity[module].to_numpy()[some], gridsize=HEXAGONS_ACROSS, **looks)
        _set_text(axes.set_title, modules.title(module, PANEL_TITLE), fontsize="small")
    figure.colorbar(colours, ax=grid, label="Mean activity, in standard deviations", shrink=0.6, extend="both")
    set_title(figure, f"The largest modules, on {' and '.join(embedding.columns)}")
    return figure


def changes_figure(model: Model, table: Table, by: pd.Series, changes: pd.DataFrame) -> Figure:
    """The pairs that changed most surely, with no variable in more than two. A tie is drawn at a random point of it."""
    shown, uses = list[Any](), Counter[str]()
    for change in changes.itertuples(index=False, name=None):
        if len(shown) < 2 * PANELS_A_ROW and max(uses[change[0]], uses[change[1]]) < 2:
            shown.append(change)
            uses.update(change[:2])
    codes, levels = levels_of(by)
    if model.schema.numbers.transform != "log_returns" and len(table) > MOST_POINTS:
        some = np.sort(np.random.default_rng(0).permutation(len(table))[:MOST_POINTS])
        table, codes = take_rows(table, some), codes[some]
    rows, rng = model.schema.encode(as_input(table)), np.random.default_rng(0)
    scores, codes = model.density.score_table(rows.values, model.conditions(rows), 1), codes[-len(rows.beside) :]
    figure, grid = panels(max(-(-len(shown) // PANELS_A_ROW), 1), PANELS_A_ROW, 2.9, 2.9)
    for axes in grid.flat[len(shown) :]:
        axes.set_axis_off()
    for axes, (source, target, first, second, q_value) in zip(grid.flat, shown, strict=False):
        ends = pd.Index(model.schema.variables).get_indexer([source, target])
        x, y = scores.intervals(ends).map(np.float64).at(rng.uniform(0.001, 0.999, (2, scores.rows)))
        for code, colour in enumerate((BLUE, RED)):
            if (inside := (codes == code) & np.isfinite(x + y)).any():
                axes.plot(x[inside], y[inside], ".", color=colour, markersize=3, alpha=0.5, rasterized=True)
        axes.set_title(f"Link {first:.2f} and {second:.2f}; q = {q_value:.1g}", fontsize="small")
        _set_text(axes.set_xlabel, shorten(source))
        _set_text(axes.set_ylabel, shorten(target))
    found = (
        "The most changed pairs" if (changes["q_value"] <= USUAL_Q).any() else "No pair clearly changed. The nearest"
    )
    key = f"{shorten(levels[0])} in blue, and {shorten(levels[1])} in orange"
    set_title(figure, f"{found}, as normal scores. By {shorten(str(by.name))}: {key}")
    return figure
