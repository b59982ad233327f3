"""Perspective and contour plots of bivariate fits."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from forest_density.research.scores import Tables


def surfaces(tables: Tables) -> Figure:
    figure, table = Figure(figsize=(10, 5.2)), tables["surfaces"]
    for column, ((source, target, fit), part) in enumerate(table.groupby(["source", "target", "fit"], sort=False), 1):
        side = round(len(part) ** 0.5)
        x, y, density = (part[name].to_numpy().reshape(side, side) for name in ("x", "y", "density"))
        top = table.loc[table["source"] == source, "density"].max()
        surface: Any = figure.add_subplot(2, 4, column, projection="3d")
        surface.plot_surface(
            x, y, density, cmap="Blues", vmin=-0.3 * top, vmax=top, edgecolor="#30507050", linewidth=0.2
        )
        surface.set(title=f"({source}, {target}): {fit}", xticks=[], yticks=[], zticks=[], zlim=(0, top))
        flat = figure.add_subplot(2, 4, 4 + column)
        flat.contour(x, y, density, np.linspace(0.05, 0.95, 8) * top, cmap="viridis", linewidths=0.9)
        flat.set(xlabel=source, ylabel=target, box_aspect=1)
    return figure
