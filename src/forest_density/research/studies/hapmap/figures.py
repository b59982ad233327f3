"""The HapMap subgraph and the sizes of components."""

from matplotlib.figure import Figure

from forest_density.figures.colours import BLUE, PINK, RED
from forest_density.figures.networks import Drawing, LineKey
from forest_density.figures.style import panels
from forest_density.research.figures.graphs import by_method
from forest_density.research.scores import Tables
from forest_density.research.words import LABELS

_LABELS = LABELS | {"forest": LABELS["paper"]}


def subgraph(tables: Tables) -> Figure:
    figure, (axes,) = panels(1, 2, 5.5, 5.8)
    graphs = by_method(tables["subgraph"], ("forest", "neighbourhood"))
    drawing = Drawing(tables["nodes"], graphs["forest"], named=False)
    for panel, (method, edges) in zip(axes, graphs.items(), strict=True):
        colours = [BLUE if shared else RED for shared in edges["shared"]]
        drawing.draw(panel, edges, f"{_LABELS[method]}, {len(drawing.names)} genes", colours)
    drawing.legend(figure, {"in both graphs": LineKey(BLUE), "in this graph only": LineKey(RED)})
    return figure


def components(tables: Tables) -> Figure:
    figure, (axes,) = panels(1, 3, 3.0, 2.8, sharex=True, sharey=True)
    first = tables["components"].query("seed == 0").groupby("method", sort=False)
    for panel, colour, (method, part) in zip(axes, ("black", BLUE, PINK), first, strict=True):
        panel.loglog(part["size"], part["count"], "o", color=colour, markersize=4)
        panel.set(title=f"{_LABELS[method]} (largest: {part['size'].max()})", xlabel="Genes in a component")
    axes[0].set_ylabel("Components")
    return figure
