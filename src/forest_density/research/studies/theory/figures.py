"""Excess risk and recovery against n."""

from matplotlib.figure import Figure

from forest_density.figures.colours import GREY, PALETTE
from forest_density.figures.style import panels
from forest_density.research.scores import Tables, mean_and_error


def rates(tables: Tables) -> Figure:
    figure, ((risk, recovery),) = panels(1, 2, 3.9, 3.6)
    slopes = tables["slopes"].groupby("law").mean()
    means = mean_and_error(tables["trials"].astype({"recovered": float}), ["law", "rows"], ["excess_risk", "recovered"])
    for colour, (law, part) in zip(PALETTE, means.groupby("law", sort=False), strict=False):
        look = {"color": colour, "marker": "o", "markersize": 3, "capsize": 2}
        label = f"{law}: slope {slopes['slope'][law]:.2f}"
        risk.errorbar(part["rows"], part["excess_risk"], part["excess_risk_se"], label=label, **look)
        if "reflected" not in str(law):  # reflection changes the density, and not the graph
            recovery.errorbar(part["rows"], part["recovered"], part["recovered_se"], **look)
    n, bound = means["rows"].unique(), slopes["theorem_slope"].iloc[0]
    risk.plot(
        n, means["excess_risk"].max() * (n / n[0]) ** bound, "--", color=GREY, label=f"theorem: slope {bound:.2f}"
    )
    risk.set(xscale="log", yscale="log", xlabel="Training rows", ylabel="Excess risk (nats)")
    figure.legend(loc="outside lower center", ncols=2)
    recovery.set(xscale="log", xlabel="Training rows", ylabel="Chance of the oracle forest", ylim=(-0.03, 1.03))
    return figure
