from matplotlib.figure import Figure

from forest_density.figures.colours import BLUE, GREY
from forest_density.figures.style import panels
from forest_density.research.scores import Tables


def memory(tables: Tables) -> Figure:
    atlas, (figure, grid) = tables["atlas"].iloc[0], panels(1, 1, width=5, height=2)
    bars = grid[0, 0].barh(["Estimated", "Measured"], atlas[["estimated_gb", "peak_gb"]], color=[GREY, BLUE])
    grid[0, 0].bar_label(bars, fmt="%.1f", padding=3)
    title = f"{atlas['cells']:,.0f} cells of {atlas['genes']:,.0f} genes, in {atlas['seconds'] / 60:.1f} minutes"
    grid[0, 0].set(xlabel="Peak memory (GB)", title=title, xmargin=0.1)
    return figure
