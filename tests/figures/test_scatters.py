import numpy as np
import pandas as pd

from forest_density import ForestDensity
from forest_density.figures.modules import ModuleMap
from forest_density.figures.networks import CURVED, NO_TREND, WITH_CATEGORY, ModuleDrawing, graph_figure, link_kinds
from forest_density.figures.scatters import scatter_sheet
from forest_density.network.edges import edge_table
from forest_density.network.modules import member_table
from forest_density.network.ranking import ranked_table


def test_the_pictures_call_each_link_what_it_is(rng):
    x, y, *noise = rng.standard_normal((9, 400))
    table = pd.DataFrame({"x": x, "copy": 2 * x + 1e-3 * noise[0], "y": y, "u": y**2 + 0.3 * noise[1]})
    table["kind"] = np.array(["$a_1$", "b", "c"])[np.digitize(x + 0.5 * noise[2], [-0.5, 0.5])]
    table["twin"] = table["kind"].where(noise[3] < 1, "b")
    table = table.assign(loose1=noise[4], loose2=noise[5], loose3=noise[6])
    model = ForestDensity().fit(table)._fitted
    edges, ranked = edge_table(model), ranked_table(model, None, with_clear=True)

    sheet = scatter_sheet(model, edges, table)
    sheet.draw_without_rendering()
    panels = {frozenset((axes.get_xlabel(), axes.get_ylabel())): axes for axes in sheet.axes}
    assert len(panels) == len(sheet.axes) == len(edges)
    assert [pair for pair, axes in panels.items() if "Missed" in axes.get_title()] == [{"y", "u"}]
    assert "correlation 1.00" in panels[frozenset(("x", "copy"))].get_title()
    assert panels[frozenset(("kind", "twin"))].images

    kinds = pd.Series(link_kinds(ranked, ["kind", "twin"]), ranked["source"] + " " + ranked["target"])
    assert kinds[kinds == CURVED].index.tolist() == ["u y"] and kinds["kind twin"] == WITH_CATEGORY
    assert (kinds[kinds.index.str.contains("loose")] == NO_TREND).mean() > 0.8

    drawing = ModuleDrawing(ModuleMap(member_table(model), edges), edges)
    assert drawing.unlinked == ["loose1", "loose2", "loose3"] and len(drawing.positions) == 6
    assert "Not shown: 3" in graph_figure(drawing, edges).axes[0].get_title()
