"""What is measured of the default model, on the tables of the studies.

The model is only used as the manual shows it, and the splits are drawn here. So one script serves the frozen release
and every later commit. A function takes a data set's entry, and yields the measures of each of its fits.
"""

import resource
import subprocess
import sys
import time
from functools import cache
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score, average_precision_score, roc_auc_score

from forest_density import ForestDensity
from forest_density.research import datasets
from forest_density.research.studies.structure.generated import KINDS

SPLITS = 3
HIDDEN_SHARE = 0.15
IMPUTER_TRAINING_ROWS, IMPUTED_CELLS = 2000, 8000  # as in the study `comparison`
Q = 0.05


def timed(work):
    """Its result and its processor seconds, which other work on the machine hardly changes."""
    start = time.process_time()
    return work(), time.process_time() - start


def fit(table, **settings):
    return ForestDensity(backend="cpu", n_jobs=1, **settings).fit(table)


@cache
def warm_up():
    """Small fits of each kind, so that the times hold next to no compiling or importing."""
    for kind in KINDS.values():
        table, _, settings = kind(700, 12, np.random.default_rng(0))
        model = fit(table, **settings)
        model.network()
        model.score(table)
        model.impute(table[:20].mask(np.eye(20, table.shape[1], dtype=bool)))


def checksum(table):
    """A number that shows whether two runs were given the same table."""
    numbers = pd.DataFrame(table).select_dtypes("number").to_numpy(float)
    return {"checksum": len(table) + np.nansum(np.abs(numbers))}


def splits(entry):
    """Training and test rows, without missing values or copies. A person's rows stay on one side."""
    for seed in range(entry.get("splits", SPLITS)):
        data = datasets.load(entry | {"seed": seed})
        data = data.keep(data.names[: entry.get("variables")])
        table = data.transformed_table(np.arange(data.rows))[data.names].dropna().drop_duplicates()
        rng = np.random.default_rng(seed)
        units = pd.factorize(np.array(data.labels)[table.index])[0] if entry.get("split_by_label") else table.index
        units = rng.permutation(data.rows)[units]
        order = np.lexsort((rng.random(len(table)), units))
        train = order[: entry["rows"]]
        test = rng.permutation(np.flatnonzero(~np.isin(units, units[train])))[: entry.get("test_rows")]
        yield table.iloc[train], table.iloc[test]


def scored(train, test, **settings):
    model, fit_seconds = timed(lambda: fit(train, **settings))
    score, score_seconds = timed(lambda: model.score(test))
    of_one_variable = score / len(model.feature_names_in_)
    found = {"nats_a_row": score, "nats_a_variable": of_one_variable}
    return checksum(test) | found | {"fit_seconds": fit_seconds, "score_seconds": score_seconds}


def likelihood(entry):
    for train, test in splits(entry):
        yield scored(train, test)


def count_likelihood(entry):
    """Every fifth cell is a test cell. The genes are chosen once, so that a new rule for that changes no score."""
    counts = pd.read_csv(entry["path"]).select_dtypes("number")
    spread = (counts.var() / counts.mean()).where((counts > 0).sum() >= 20)
    genes, is_test = spread.nlargest(entry["top_variable"]).index.tolist(), np.arange(len(counts)) % 5 == 0
    yield scored(counts[~is_test], counts[is_test], transform="counts", variables=genes)


def binary_likelihood(entry):
    yield scored(*(pd.read_csv(entry[key], header=None).add_prefix("x") for key in ("path", "test")))


def imputation(entry):
    """The error of a number is in standard deviations. The model is fitted to the incomplete rows too."""
    for seed, (train, test) in enumerate(splits(entry)):
        train, truth = train[:IMPUTER_TRAINING_ROWS], test[: max(IMPUTED_CELLS // test.shape[1], 200)]
        holed = truth.mask(np.random.default_rng(seed).random(truth.shape) < HIDDEN_SHARE)
        model = fit(pd.concat([train, holed], ignore_index=True))
        filled, seconds = timed(lambda model=model, holed=holed: model.impute(holed))
        numbers = train.select_dtypes("number").columns
        errors = (filled[numbers] - truth[numbers]).abs() / train[numbers].std()
        wrong = (filled != truth)[holed.isna()].drop(columns=numbers).to_numpy(float)
        yield checksum(holed) | {
            "absolute_error": errors.to_numpy()[holed[numbers].isna()].mean(),
            "wrong_levels": np.nanmean(wrong) if wrong.size else np.nan,
            "impute_seconds": seconds,
        }


def pairs_of(links):
    return {frozenset(pair) for pair in links[["source", "target"]].to_numpy().tolist()}


def recovered(table, edges, **settings):
    links, seconds = timed(lambda: fit(table, residual=False, **settings).network(Q))
    found, true = pairs_of(links), {frozenset(pair) for pair in table.columns.to_numpy()[edges].tolist()}
    return checksum(table) | {
        "f1": 2 * len(found & true) / (len(found) + len(true)),
        "false_share": len(found - true) / max(len(found), 1),
        "network_seconds": seconds,
    }


def generated_links(entry):
    for seed in range(SPLITS):
        network = KINDS[entry["kind"]](entry["rows"], 30, np.random.default_rng([seed, entry["rows"]]))
        yield recovered(network.table, network.edges, **network.settings)


def known_links(entry):
    table, arcs = pd.read_csv(entry["path"]), pd.read_csv(entry["truth"])
    yield recovered(table, np.column_stack([table.columns.get_indexer(arcs[end]) for end in ("source", "target")]))


def shuffled_links(entry):
    """Each column is shuffled on its own, so every link is false."""
    values = datasets.load(entry).values[: entry["rows"], : entry.get("variables")]
    for seed in range(SPLITS):
        table = pd.DataFrame(np.random.default_rng(seed).permuted(values, axis=0)).add_prefix("x")
        model = fit(table, residual=False)
        yield checksum(table) | {"false_edges": len(model.edges_), "false_links": len(model.network(Q))}


def ranking(entry):
    """Over the pairs that hold a regulator. A pair that is not ranked comes last."""
    data = datasets.load(entry)
    regulates = np.isin(data.names, data.regulators or data.names)
    regulators = np.flatnonzero(regulates).tolist()
    ranked, seconds = timed(lambda: fit(data.values, regulators=regulators).ranked_edges())
    scores, true = np.zeros((2, len(regulates), len(regulates)))
    scores[tuple(ranked[["source", "target"]].to_numpy(int).T)] = np.arange(len(ranked), 0, -1)
    true[tuple(data.truth.T)] = 1
    judged = np.triu(regulates | regulates[:, None], 1)
    precision = average_precision_score((true + true.T)[judged] > 0, np.maximum(scores, scores.T)[judged])
    yield checksum(data.values) | {"average_precision": precision, "rank_seconds": seconds}


def modules(entry):
    """How well the modules of two halves agree: the table and its `test`, or else every other group."""
    data = datasets.load(entry)
    if "test" in entry:
        other = datasets.load(entry | {"path": entry["test"]})
        halves = [each.whole_table(np.arange(each.rows)) for each in (data, other)]
    else:
        halves = [data.whole_table(np.flatnonzero(data.row_groups % 2 == half)) for half in range(2)]
    genes = data.number_names
    settings = data.settings | {"variables": genes, "top_variable": None, "residual": False}

    def of_half(half):
        model = fit(half, **settings)
        labels = pd.Series(model.modules_, model.feature_names_in_)[genes].to_numpy()
        terms = model.enrich(entry["gene_sets"]).query(f"q_value <= {Q}")["term"].nunique()
        return np.where(labels < 0, -1 - np.arange(len(genes)), labels), terms  # no module agrees with nothing

    found, seconds = timed(lambda: [of_half(half) for half in halves])
    labels, terms = zip(*found, strict=True)
    measured = {"agreement": adjusted_rand_score(*labels), "enriched_sets": np.mean(terms), "module_seconds": seconds}
    yield {"checksum": data.rows + sum(map(len, genes))} | measured


def unusual_rows(entry):
    with np.load(entry["path"]) as arrays:
        values, is_outlier = arrays["X"], arrays["y"] > 0
    surprise, seconds = timed(lambda: fit(values).explain()["surprise"])
    yield checksum(values) | {"auc": roc_auc_score(is_outlier, surprise), "explain_seconds": seconds}


def command(entry):
    """From starting Python to the last file. The first run only compiles."""
    flags = [f"--{key.replace('_', '-')}={entry[key]}" for key in ("transform", "top_variable") if key in entry]
    start = [sys.executable, "-c", "from forest_density.cli import main; raise SystemExit(main())"]
    for _ in range(2):
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        with TemporaryDirectory() as out:
            subprocess.run([*start, "fit", entry["path"], "--out", out, "--threads=1", "--quiet", *flags], check=True)
    yield {"command_seconds": sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before}
