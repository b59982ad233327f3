"""Each checkable statement of the paper, with the measurement that decides it."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from forest_density.experiments.catalog import STUDIES
from forest_density.experiments.fitted import Tables, per_seed
from forest_density.experiments.verdicts import (
    INCONCLUSIVE,
    NOT_REPRODUCED,
    NOT_TESTABLE,
    REPRODUCED,
    Finding,
    above,
    all_of,
    below,
    show,
    typical,
)

Check = Callable[[Tables], Finding]


class Claim(NamedTuple):
    name: str
    study: str
    paper: str
    check: Check


CLAIMS: list[Claim] = []


def _claim(study: str, paper: str) -> Callable[[Check], None]:
    return lambda check: CLAIMS.append(Claim(check.__name__, study, paper, check))


def _ahead(table: pd.DataFrame, first: str, *others: str) -> Finding:
    return all_of(*(above(table[first] - table[other], 0, f"{first} - {other}") for other in others))


@_claim("mi_estimators", "The medium and slow estimates of MI do better than the fast one.")
def medium_and_slow_beat_fast(tables: Tables) -> Finding:
    estimates = tables["estimates"]
    errors = estimates.assign(error=(estimates["estimate"] - estimates["exact"]).abs()).pivot_table(
        "error", "seed", "estimator"
    )
    return all_of(
        *(above(errors["fast"] - errors[name], 0, f"absolute error, fast - {name}") for name in ("medium", "slow"))
    )


@_claim("mi_estimators", "The fast estimate can be negative.")
def fast_can_be_negative(tables: Tables) -> Finding:
    fast = tables["estimates"].query("estimator == 'fast'")["estimate"]
    return Finding(
        f"{(fast < 0).sum()} of {len(fast)} estimates are negative", REPRODUCED if fast.min() < 0 else INCONCLUSIVE
    )


@_claim("pair_fits", "Kernel estimates fit the bivariate margins reasonably (taken as: better than independence does).")
def kernel_fits_are_reasonable(tables: Tables) -> Finding:
    distance = tables["distances"].pivot_table("total_variation", "seed", "fit")
    what = f"total variation from the truth {show(distance['kernel'])}; independent - kernel"
    return above(distance["independent"] - distance["kernel"], 0, what)


@_claim("synthetic", "On Gaussian data, refit glasso has a higher held-out log-likelihood than the forest and glasso.")
def refit_is_best_on_gaussian(tables: Tables) -> Finding:
    return _ahead(per_seed(tables, "heldout_loglik", data="gaussian"), "refit_glasso", "paper", "glasso")


@_claim("synthetic", "Among very sparse models (taken as 20 edges), glasso is worse than the forest.")
def sparse_glasso_is_worse(tables: Tables) -> Finding:
    curves = tables["curves"].query("data == 'gaussian'").dropna().sort_values("edges", kind="stable")
    at_20 = curves.groupby(["seed", "method"])[["edges", "heldout_loglik"]].apply(
        lambda c: np.interp(20, *c.to_numpy().T)
    )
    return _ahead(at_20.unstack(), "paper", "glasso")


@_claim("synthetic", "The forest selects a sparser graph than the Gaussian methods.")
def forest_is_sparser(tables: Tables) -> Finding:
    edges = per_seed(tables, "edges", data="gaussian")
    return all_of(_ahead(edges, "glasso", "paper"), _ahead(edges, "refit_glasso", "paper"))


@_claim("synthetic", "The Gaussian methods select too many edges.")
def gaussian_methods_overselect(tables: Tables) -> Finding:
    extra = per_seed(tables, "edges", data="gaussian") - per_seed(tables, "true_edges", data="gaussian")
    return all_of(*(above(extra[name], 0, f"{name} - true edges") for name in ("glasso", "refit_glasso")))


@_claim("synthetic", "Glasso's held-out curve flattens but never goes down (taken as: by less than 0.1 nats).")
def glasso_curve_never_falls(tables: Tables) -> Finding:
    curves = tables["curves"].query("data == 'gaussian' and method == 'glasso'").groupby("seed")["heldout_loglik"]
    return below(curves.max() - curves.last(), 0.1, "fall from the peak to the end of the path")


@_claim("synthetic", "On non-Gaussian data, the forest has a much higher held-out log-likelihood.")
def forest_predicts_non_gaussian(tables: Tables) -> Finding:
    return _ahead(per_seed(tables, "heldout_loglik", data="non_gaussian"), "paper", "glasso", "refit_glasso")


@_claim("synthetic", "On non-Gaussian data, the forest estimates the graph more accurately (taken as F1).")
def forest_recovers_non_gaussian(tables: Tables) -> Finding:
    return _ahead(per_seed(tables, "f1", data="non_gaussian"), "paper", "glasso", "refit_glasso")


@_claim("heldout_size", "The tree built on held-out data gives large graphs (taken as: larger than the pruned tree).")
def heldout_tree_is_large(tables: Tables) -> Finding:
    return _ahead(per_seed(tables, "edges", data="non_gaussian", balanced=True), "heldout", "paper")


@_claim("heldout_size", "With few held-out rows, that tree predicts poorly (taken as: worse than the pruned tree).")
def heldout_tree_overfits(tables: Tables) -> Finding:
    fewest = tables["scores"]["heldout_rows"].min()
    return _ahead(per_seed(tables, "test_loglik", heldout_rows=fewest), "paper", "heldout")


@_claim("heldout_size", "The restricted forest has the best log-likelihood of the three forests.")
def restricted_predicts_best(tables: Tables) -> Finding:
    return _ahead(per_seed(tables, "test_loglik"), "restricted", "paper", "heldout")


@_claim("heldout_size", "The restricted forest gives sparser graphs.")
def restricted_is_sparser(tables: Tables) -> Finding:
    edges = per_seed(tables, "edges", data="non_gaussian", balanced=True)
    return all_of(_ahead(edges, "paper", "restricted"), _ahead(edges, "heldout", "restricted"))


def _gain_from_rows(tables: Tables) -> pd.DataFrame:
    sizes = tables["scores"]["heldout_rows"]
    fewest, most = (per_seed(tables, "test_loglik", heldout_rows=size) for size in (sizes.min(), sizes.max()))
    return most - fewest


@_claim("heldout_size", "The tree built on held-out data improves as those data grow.")
def heldout_tree_improves(tables: Tables) -> Finding:
    return above(_gain_from_rows(tables)["heldout"], 0, "test log-likelihood, most rows - fewest")


@_claim(
    "heldout_size",
    "The other two forests are insensitive to the held-out size (taken as: they move under half as much).",
)
def others_are_insensitive(tables: Tables) -> Finding:
    gain = _gain_from_rows(tables).abs()
    return all_of(*(below(gain[name] / gain["heldout"], 0.5, f"{name} / heldout") for name in ("paper", "restricted")))


@_claim("arabidopsis", "On Arabidopsis, the forest generalises better than glasso.")
def arabidopsis_forest_beats_glasso(tables: Tables) -> Finding:
    return _ahead(per_seed(tables, "heldout_loglik", design="halves"), "paper", "glasso")


@_claim("arabidopsis", "On Arabidopsis, the forest generalises better than refit glasso.")
def arabidopsis_forest_beats_refit(tables: Tables) -> Finding:
    return _ahead(per_seed(tables, "heldout_loglik", design="halves"), "paper", "refit_glasso")


@_claim("arabidopsis", "The Arabidopsis data are not Gaussian.")
def arabidopsis_is_not_gaussian(tables: Tables) -> Finding:
    p = tables["nodes"]["shapiro_p"]
    rejected = (p < 0.05 / len(p)).sum()
    return Finding(
        f"Shapiro-Wilk rejects {rejected} of {len(p)} genes, after Bonferroni", REPRODUCED if rejected else INCONCLUSIVE
    )


def _peak(method: str, reported: int) -> Claim:
    def check(tables: Tables) -> Finding:
        return typical(per_seed(tables, "edges", design="halves")[method], reported, "edges")

    return Claim(
        f"arabidopsis_{method}_size", "arabidopsis", f"The curve of {method} peaks near {reported} edges.", check
    )


CLAIMS += [_peak("paper", 35), _peak("glasso", 280), _peak("refit_glasso", 100)]


@_claim("arabidopsis", "The forest and the glasso graph clearly differ (taken as: they share under half their edges).")
def arabidopsis_graphs_differ(tables: Tables) -> Finding:
    return below(tables["causes"]["jaccard"], 0.5, "Jaccard index")


@_claim("hapmap_original", "The HapMap forest has one component of more than 3000 of the 4238 genes.")
def hapmap_giant_component(tables: Tables) -> Finding:
    share = per_seed(tables, "largest") / per_seed(tables, "variables")
    return above(share["forest"], 3000 / 4238, "share of genes in the largest")


@_claim(
    "hapmap_original",
    "The Gaussian graph has a similar component structure (taken as: a largest one within 10% of the genes).",
)
def hapmap_similar_components(tables: Tables) -> Finding:
    share = per_seed(tables, "largest") / per_seed(tables, "variables")
    return below((share["forest"] - share["neighbourhood"]).abs(), 0.1, "difference in that share")


@_claim("hapmap_original", "Its edges differ significantly from the forest's (taken as: a quarter or more do).")
def hapmap_edges_differ(tables: Tables) -> Finding:
    return below(per_seed(tables, "shared_with_forest")["neighbourhood"], 0.75, "share in common")


@_claim("hapmap_original", "With t = 2000, the giant component falls into three (counting those of over t/20 genes).")
def hapmap_splits_in_three(tables: Tables) -> Finding:
    counts = per_seed(tables, "large_components")["restricted"]
    verdict = (
        REPRODUCED if (counts == 3).all() else INCONCLUSIVE if counts.min() <= 3 <= counts.max() else NOT_REPRODUCED
    )
    return Finding(f"components: {', '.join(f'{count:.0f}' for count in counts)}", verdict)


def _for_each(table: pd.DataFrame, key: str, check: Callable[[str, pd.DataFrame], Finding]) -> Finding:
    """The reflected estimate is a search for causes, and not the paper's, so it decides nothing."""
    return all_of(
        *(check(str(name), part) for name, part in table.groupby(key, sort=False) if "reflected" not in str(name))
    )


@_claim("theory", "Excess risk falls at least as fast as sqrt(log(nd) / n^(2/3)) (risk consistency).")
def excess_risk_rate(tables: Tables) -> Finding:
    bound = tables["slopes"]["theorem_slope"].iloc[0]
    return _for_each(
        tables["slopes"], "law", lambda law, part: below(part["slope"], bound, f"{law}, slope against {bound:.2f}")
    )


@_claim(
    "theory", "The chance of recovering the oracle forest tends to one (taken as: above one half at the largest n)."
)
def oracle_is_recovered(tables: Tables) -> Finding:
    largest = tables["trials"][tables["trials"]["rows"] == tables["trials"]["rows"].max()]
    return _for_each(largest, "law", lambda law, part: above(part["recovered"].astype(float), 0.5, law))


@_claim("approximation", "Greedy reaches 1/4 of the optimal restricted forest, and the LP variant 1/2.")
def approximation_bounds(tables: Tables) -> Finding:
    def check(method: str, part: pd.DataFrame) -> Finding:
        verdict = REPRODUCED if (part["share"] >= part["guarantee"]).all() else NOT_REPRODUCED
        return Finding(
            f"{method}: mean {part['share'].mean():.3f}, worst {part['share'].min():.3f} (n={len(part)})", verdict
        )

    return _for_each(tables["shares"], "method", check)


def judge(results: Mapping[str, Tables]) -> pd.DataFrame:
    """A row a claim. A stand-in is measured and shown, but cannot decide a claim about the paper's matrix."""
    rows = []
    for name, study, paper, check in CLAIMS:
        stand_ins = [other for other in results if STUDIES[other].module == STUDIES[study].module]
        if study in results:
            finding = check(results[study])
        elif stand_ins:
            found = ((STUDIES[other].title, check(results[other])) for other in stand_ins)
            finding = Finding(
                "; ".join(f"{title}, {f.measured} [{f.verdict} there]" for title, f in found), NOT_TESTABLE
            )
        else:
            finding = Finding(f"the study {study} did not run", NOT_TESTABLE)
        rows.append((name, paper, *finding))
    rows.append(
        (
            "gpu_speed_up",
            "GPUs made the HapMap run 40 times faster.",
            "needs the authors' code and hardware",
            NOT_TESTABLE,
        )
    )
    return pd.DataFrame(rows, columns=["claim", "paper", "measured", "verdict"])
