"""Boosted trees for what a regression's line leaves. LightGBM grows them, and they are kept as plain arrays.

Each fold's trees are grown without it, and the model is their average. A fold decides when its own trees stop, which
flatters its held-out scores by a nat or two in all.
"""

import re
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from forest_density.density.regression.errors import Likelihood, Responses
from forest_density.density.regression.lines import LOG_SPREADS
from forest_density.support.compiled import jit_in_place

DEPTH = 5
MAX_TREES = 150
PATIENCE = 4  # trees without a gain in the held-out rows, and a quarter of those so far, after which none is added
MIN_NATS = 3.0  # times the root of their number, that the folds so far must gain, or the trees are given up
SETTINGS = {
    "objective": "none",
    "learning_rate": 0.3,
    "min_data_in_bin": 10,
    "num_leaves": 16,
    "max_depth": DEPTH,
    "min_data_in_leaf": 20,
    "lambda_l2": 10.0,
    "feature_fraction_bynode": 0.7,
    "feature_pre_filter": False,
    "force_col_wise": True,
    "deterministic": True,
    "num_threads": 1,  # our own threads take a response each
    "verbosity": -1,
}
BLOCK = 256  # rows that go down a tree side by side


class Trees(NamedTuple):
    """Node k sends a row to `children[k, x > thresholds[k]]`, where x is its column `columns[k]`. A leaf is its own
    child, and has one of the `values`."""

    roots: np.ndarray
    columns: np.ndarray
    thresholds: np.ndarray
    children: np.ndarray
    values: np.ndarray

    @classmethod
    def of_text(cls, models: list[str], used_columns: np.ndarray, scale: float) -> "Trees":
        """From LightGBM's text of some `models`, which saw only the `used_columns`."""
        roots, columns, thresholds, children, values = (list[Any]() for _ in cls._fields)
        keys = "split_feature", "threshold", "left_child", "right_child", "leaf_value"
        for fields in zip(*(re.findall(rf"^{key}=(.*)$", "\n".join(models), re.M) for key in keys), strict=True):
            features, cuts, left, right, leaves = (np.array(field.split(), float) for field in fields)
            root, below = len(values), np.column_stack([left, right])
            roots.append(root)
            columns += [*used_columns[features.astype(int)], *[0] * len(leaves)]
            thresholds += [*cuts, *[0] * len(leaves)]
            children += (root + np.where(below < 0, len(cuts) - 1 - below, below)).tolist()  # leaf k is written -1 - k
            children += [[root + len(cuts) + leaf] * 2 for leaf in range(len(leaves))]
            values += [*[0] * len(cuts), *scale * leaves]
        return cls.typed(roots, columns, thresholds, children, values)

    @classmethod
    def typed(cls, *fields: Any) -> "Trees":
        roots, columns, thresholds, children, values = map(
            np.array, fields, [np.uint32, np.uint32, float, np.uint32, float]
        )
        return cls(roots, columns, thresholds, children.reshape(-1, 2), values)

    def is_valid(self, columns: int) -> bool:
        nodes = len(self.values)
        return len(self.columns) == len(self.thresholds) == len(self.children) == nodes and all(
            (each < limit).all()
            for each, limit in ((self.roots, nodes), (self.children, nodes), (self.columns, columns))
        )

    def add_to(self, totals: np.ndarray, columns: np.ndarray) -> None:
        """Add the trees' predictions for `columns` (any number, rows) to the `totals` (rows,)."""
        if len(self.roots):
            _add_predictions(self, columns, np.empty(BLOCK, np.uint32), totals)


NO_TREES = Trees.typed([], [], [], [], [])


@jit_in_place
def _add_predictions(trees: Trees, table: np.ndarray, nodes: np.ndarray, totals: np.ndarray) -> None:
    roots, columns, thresholds, children, values = trees
    for start in range(0, len(totals), BLOCK):
        sums, first = totals[start : start + BLOCK], np.uint64(start)
        for root in roots:
            for s in range(len(sums)):
                nodes[s] = root
            for _ in range(DEPTH):
                for s in range(len(sums)):
                    node = nodes[s]
                    nodes[s] = children[node, np.uint32(table[columns[node], first + np.uint64(s)] > thresholds[node])]
            for s in range(len(sums)):
                sums[s] += values[nodes[s]]


class Booster:
    """For the `used` ones of some `columns` (any number, rows)."""

    def __init__(self, columns: np.ndarray, used: np.ndarray, folds: list[slice]) -> None:
        import lightgbm  # which a small table never needs

        self._used, self._folds = used, folds
        self._new_booster = partial(lightgbm.Booster, SETTINGS, lightgbm.Dataset(columns[used].T, params=SETTINGS))

    def fit(self, response: Responses, start: np.ndarray, errors: np.ndarray, side: int) -> tuple[Trees, np.ndarray]:
        """Trees for one `response`, which move its means or its log spreads, `side` 0 or 1, from their `start` (2,
        rows). Also returns by how much they move each held-out row."""
        unit = 1.0 if side else np.exp(start[1].mean())  # so that the penalty means the same for every response

        def derivatives(predictions: np.ndarray, _: object) -> tuple[np.ndarray, np.ndarray]:
            """The held-out rows stay in the data with no weight, so LightGBM keeps their predictions up to date."""
            moved = start.copy()
            moved[side] += unit * predictions
            moved[1] = np.clip(moved[1], *LOG_SPREADS)
            now = Likelihood.at(response, moved[:, None], errors[None])
            scores.append(now.log_ratios[0, fold].sum())
            if scores[-1] >= max(scores):
                moves[fold] = unit * predictions[fold]
            now.slopes[side, 0, fold] = now.curvatures[side, 0, fold] = 0
            return -unit * now.slopes[side, 0], unit**2 * now.curvatures[side, 0]

        models, moves, gain = list[str](), np.zeros(start.shape[1]), 0.0
        for fold in self._folds:  # noqa: B007
            booster, scores = self._new_booster(), list[float]()
            while not booster.update(fobj=derivatives):
                if len(scores) >= min(1.25 * np.argmax(scores) + PATIENCE, MAX_TREES):
                    break
            count, gain = int(np.argmax(scores)), gain + max(scores) - scores[0]
            if gain < MIN_NATS * np.sqrt(1 + len(models)):
                return NO_TREES, 0 * moves
            models.append(booster.model_to_string(count) if count else "")
        return Trees.of_text(models, self._used, unit / len(models)), moves
