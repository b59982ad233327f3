"""How time and memory grow."""

import numpy as np
from matplotlib.figure import Figure

from forest_density.figures.colours import BLUE, GREEN
from forest_density.figures.style import panels
from forest_density.research.scores import Tables

_LOOKS = {"matrix": ("MI matrix", BLUE), "paper": ("paper's fit", "black"), "copula": ("default fit", GREEN)}


def growth(tables: Tables) -> Figure:
    figure, axes = panels(2, 2, 4.2, 3.0, sharex="col")
    for (time, memory), varied, fixed in zip(axes.T, ("rows", "variables"), ("variables", "rows"), strict=True):
        for (what, held), part in tables["growth"].groupby(["what", fixed], sort=False):
            if len(part) > 1:
                label, colour = _LOOKS.get(what, (what, BLUE))
                slope = np.polyfit(np.log(part[varied].iloc[-2:]), np.log(part["seconds"].iloc[-2:]), 1)[0]
                label = f"{label}, {held} {fixed}: last slope {slope:.2f}"
                time.loglog(part[varied], part["seconds"], "o-", color=colour, label=label)
                memory.semilogx(part[varied], part["peak_gb"], "o-", color=colour)
        time.set_ylabel("Seconds")
        memory.tick_params(which="minor", labelbottom=False)
        memory.set(xlabel=varied.capitalize(), ylabel="Peak memory (GB)", ylim=(0, None))
        if time.lines:
            time.legend(fontsize="small")
    return figure
