"""Is it worse than the frozen release? Reruns the measures, and prints old beside new.

    make compare           # every table
    make compare-quick     # a few minutes' worth

It fails if the mean of a measure is worse by more than its tolerance. Seconds decide nothing, since the frozen ones are
of one machine on one day. To freeze a release, or to time it on your own machine, run this with its package:

    PYTHONPATH=<checkout>/src:tests python -m against_release.compare --write old.csv
    PYTHONPATH=tests python -m against_release.compare --old old.csv
"""

import argparse
import logging
import re
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from against_release import measures
from joblib import Parallel, delayed

from forest_density.research.pipeline.plan import Plan
from forest_density.research.pipeline.validation import resolve_config

FROZEN = Path(__file__).with_name("8611cde.csv")
KEYS = ["part", "table", "measure"]
# How far the mean over the tables may move the wrong way. The sign says which way is better.
TOLERANCES = {
    "nats_a_row": 0.05,
    "nats_a_variable": 0.005,
    "absolute_error": -0.008,
    "wrong_levels": -0.01,
    "f1": 0.01,
    "false_share": -0.02,  # the frozen release used a tenth of the 5% that q allows, and missed links for it
    "false_edges": -0.5,
    "false_links": -0.5,
    "average_precision": 0.005,
    "agreement": 0.02,
    "enriched_sets": 1,
    "auc": 0.01,
}
SAME = 1e-6  # relative; less is rounding
QUICK = re.compile(
    r"(likelihood|imputation)/(non_monotone|breast_cancer|arabidopsis|sachs|concrete|wages)$"
    r"|binary_likelihood/(nltcs|dna)|generated_links/.*_1000|known_links|shuffled_links|ranking/(generated|dream4|hhep)"
    r"|modules/livers|unusual_rows/(pima|ionosphere)|command/nhefs"
)
KNOWN_NETWORKS = ("alarm", "insurance", "ecoli70", "magic-niab")
# Tables that no study lists.
MORE_TABLES = [
    {"name": "hapmap", "source": "stranger"},
    {"name": "hapmap_csv", "file": "hapmap_stranger.csv.gz"},
    {"name": "nhefs", "file": "nhefs.csv"},
    {"name": "blood_cells", "file": "pbmc3k_counts.csv.gz", "transform": "counts", "top_variable": 2000},
    *({"name": name, "file": f"{name}.csv.gz", "truth": f"{name}_edges.csv"} for name in KNOWN_NETWORKS),
]


def cases():
    """The name of a function in `measures`, and an entry for it. Public tables that are not found are left out."""
    plan = Plan(resolve_config({"datasets": MORE_TABLES, "studies": ["comparison", "unusual_rows"]}, "."))

    def of_study(name):
        return plan.study_options.get(name, {}).get("tables", [])

    def more(*names, **extra):
        return [plan.datasets[name] | extra for name in names if name in plan.datasets]

    kinds = [(kind, rows) for kind in ("gaussian", "curved", "binary", "counts", "mixed") for rows in (200, 1000, 5000)]
    entries = {
        "binary_likelihood": of_study("binary_tables"),
        "modules": of_study("modules"),
        "command": more("nhefs", "hapmap_csv", "blood_cells"),
        "count_likelihood": more("blood_cells"),
        "likelihood": of_study("comparison") + more("hapmap", rows=160),
        "imputation": of_study("comparison"),
        "ranking": of_study("networks"),
        "unusual_rows": of_study("unusual_rows"),
        "generated_links": [{"name": f"{kind}_{rows}", "kind": kind, "rows": rows} for kind, rows in kinds],
        "known_links": more(*KNOWN_NETWORKS),
        "shuffled_links": more("hapmap", rows=100, variables=500) + more("nhefs", rows=1000),
    }
    return [(part, entry) for part, listed in entries.items() for entry in listed]


def measure(part, entry):
    """The mean of each measure over the entry's fits."""
    logging.getLogger("forest_density").setLevel(logging.ERROR)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        measures.warm_up()
        means = pd.DataFrame(getattr(measures, part)(entry)).mean(skipna=False)
    print(f"Measured {part}/{entry['name']}.", file=sys.stderr, flush=True)
    return [(part, entry["name"], name, value) for name, value in means.items()]


def side_by_side(old, new):
    """A row for each measure that both have, with a verdict. A table whose checksum has changed gets no other."""
    both = (
        old.dropna()
        .merge(new, on=KEYS, suffixes=("_old", "_new"))
        .rename(columns={"value_old": "old", "value_new": "new"})
    )
    is_same = np.isclose(both["new"], both["old"], rtol=SAME, atol=SAME)
    is_checksum = both["measure"] == "checksum"
    is_other_table = (is_checksum & ~is_same).groupby([both["part"], both["table"]]).transform("any")
    is_better = (both["new"] - both["old"]) * both["measure"].map(TOLERANCES) > 0
    verdict = np.select([is_other_table, is_same, is_better], ["ANOTHER TABLE", "same", "better"], "worse")
    ratios = (both["new"] / both["old"]).map("x {:.2f}".format)
    return both.assign(verdict=ratios.where(both["measure"].str.endswith("seconds"), verdict))[~is_checksum]


def means_of(rows):
    """Over the tables of each part. Seconds get their geometric mean, and every other measure a verdict."""
    for (part, name), own in rows.groupby(["part", "measure"], sort=False):
        values = own[["old", "new"]]
        if name.endswith("seconds"):
            old, new = np.exp(np.log(values).mean())
            verdict = f"x {new / old:.2f}"
        else:
            old, new = values.mean(skipna=False)
            verdict = "no worse" if (new - old) / TOLERANCES[name] >= -1 else "WORSE"
        yield {"part": part, "measure": name, "tables": len(own), "old": old, "new": new, "verdict": verdict}


def report(old, new):
    """Prints both tables, and says whether all is well."""
    rows = side_by_side(old, new)
    means = pd.DataFrame(means_of(rows))
    for table in (rows, means):
        print(table.to_string(index=False, float_format="{:.4f}".format), end="\n\n")
    counts = rows["verdict"].value_counts()
    print(", ".join(f"{counts.get(verdict, 0)} {verdict}" for verdict in ("same", "better", "worse")) + ".")
    if left := len(old.groupby(KEYS[:2])) - len(rows.groupby(KEYS[:2])):
        print(f"{left} of the frozen tables were not run. Public ones are looked for in FOREST_DENSITY_DATA.")
    return "ANOTHER TABLE" not in counts and not (means["verdict"] == "WORSE").any()


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="only a few tables of each part")
    parser.add_argument("--only", default="", metavar="REGEX", help="only where it is found in part/table")
    parser.add_argument("--old", default=FROZEN, metavar="CSV", help="other measures to compare with")
    parser.add_argument("--write", metavar="CSV", help="keep the new measures there")
    parser.add_argument("--jobs", type=int, default=-1, help="tables at a time (default: one for each core)")
    arguments = parser.parse_args()
    wanted = [
        (part, entry)
        for part, entry in cases()
        if re.search(arguments.only, name := f"{part}/{entry['name']}") and (not arguments.quick or QUICK.match(name))
    ]
    if not wanted:
        parser.error("no table was found that matches")
    old = pd.read_csv(arguments.old)
    found = Parallel(arguments.jobs, batch_size=1)(delayed(measure)(*case) for case in wanted)
    new = pd.DataFrame([row for rows in found for row in rows], columns=[*KEYS, "value"])
    if arguments.write:
        new.to_csv(arguments.write, index=False, float_format="%.10g")
    return 0 if report(old, new) else 1


if __name__ == "__main__":
    sys.exit(main())
