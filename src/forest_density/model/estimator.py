"""The estimator: the scikit-learn face of the forest density."""

import os
from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from numbers import Integral
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, DensityMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from forest_density.columns.categories import as_json
from forest_density.columns.correlated_rows import SUBJECT_NAME
from forest_density.columns.inputs import Input, as_input
from forest_density.columns.knowledge import listed_groups
from forest_density.fitting.fit import fit_model
from forest_density.fitting.model import Model
from forest_density.graphs.edges import renumber
from forest_density.graphs.export import to_graph
from forest_density.model.answers import trait_contrasts
from forest_density.network.activity import activity
from forest_density.network.annotate import annotate
from forest_density.network.comparison.changes import compare
from forest_density.network.edges import edge_table
from forest_density.network.enrichment import as_gene_sets, enrich_modules
from forest_density.network.modules import found_modules, listed_members
from forest_density.network.ranking import network_table, ranked_table
from forest_density.network.row_columns import one_column, row_columns
from forest_density.network.traits import by_trait
from forest_density.network.units import units_of
from forest_density.rows.conditional import conditional
from forest_density.rows.draw import draw_rows, with_types
from forest_density.rows.explain import explain
from forest_density.rows.impute import impute
from forest_density.rows.multiple import impute_several
from forest_density.rows.score import log_density
from forest_density.storage.model_file import read_model, write_model
from forest_density.support.errors import InputError, check_choice, check_count, listing
from forest_density.support.files import PathLike
from forest_density.support.settings import DECLARATIONS, KNOWLEDGE, Bounds, Settings
from forest_density.support.steps import ALL_AT_ONCE, Steps
from forest_density.tables.beside import with_columns
from forest_density.tables.formats.annotated import ALL_KINDS
from forest_density.tables.options import ReadOptions
from forest_density.tables.sparse import SparseTable, is_anndata

if TYPE_CHECKING:
    import networkx as nx

Seed = int | np.random.RandomState | np.random.Generator | None
Keys = Sequence[str | int] | str | int
NameLists = Iterable[Sequence[str | int]] | PathLike
Fitted = TypeVar("Fitted", bound="ForestDensity")


class ForestDensity(DensityMixin, BaseEstimator):
    """A nonparametric density whose dependency graph is a forest.

    Parameters
    ----------
    density : {"copula", "kde", "paper"}
        "copula" fits margins, and regressions and a mixture on their normal scores; it takes missing values. "paper" is
        the formula as printed, whose mass is not one. "kde" is that with one bandwidth, and mass one.
    selection : {"prune", "heldout", "restricted"}
        Prune the Chow-Liu tree; build the forest from held-out cross MI; or bound the size of its trees.
    transform : {"auto", "counts", "log", "log1p", "log_ratio", "log_returns"} or None
        "counts" is for reads or molecules counted at unequal depth, and "log_ratio" for shares and unequally loaded
        samples. "auto" takes one of those two where the table plainly is such, and None takes neither.
        Methods still take and give the table's own units, except that "log_returns" scores and gives returns.
    variables : list of names or indices, path or None
        Model only these. A row's depth or size still comes from all the columns.
    libraries : list of patterns, or None
        Such as ``["otu*", "its*"]``, for "counts" or "log_ratio". Each set of columns has its own depth or size, and
        all other columns are plain measurements.
    top_variable : int or None
        Keep this many variables, those of largest variance after the transform; of counts, the most overdispersed.
        Those that are zero in nearly every row come last. Regulators and plain measurements are kept besides.
    standardize : bool
        Give each variable mean 0 and standard deviation 1 after the transform.
    covariates : list of names or indices, or None
        Columns of X, or of AnnData's `obs`, such as batch or age. Everything is conditioned on them; they are no nodes.
        Each value that repeats has an effect of its own, and so has each crossing of those; a number also has a curve.
    groups : name, index or None
        One such column, such as the subject. Rows that share its value are not independent. None looks for subjects,
        copied rows and a series; "none" takes all rows as independent.
    categorical : list of names or indices, or None
        Columns of codes, in X or in AnnData's `obs`, that are nodes with unordered levels. Text and pandas categoricals
        in X are so without being named, unless they hold identifiers, dates or free text; those are left out.
        "auto" adds the text of `obs`. An ordered pandas categorical keeps its order, and its links have signs.
    below_detection : bool, or list of names or indices
        In all variables, or in these, a gap is a value below the least one seen.
    max_tree_edges : int or None
        Fixes the bound, and implies ``selection="restricted"``. None chooses it by held-out risk.
    residual : bool
        Whether "copula" also models the dependence that the forest leaves over. False is a forest density, with one
        parent for each variable. It does not change the graph.
    regulators : list of names or indices, path or None
        Every link, edge and ranked pair starts at one of these. Of a file, the column whose names match is used.
    required, forbidden : list of pairs (source, target), DataFrame, path or None
        Arrows that the network must have, and must not have. A pair that is forbidden both ways round has no link.
    tiers : list of lists of names, or None
        The earliest first. No arrow goes to an earlier tier. A variable in none is free.
    resolution : float
        Of the modules. A larger one gives smaller modules.
    bounds : dict or None
        Limits on drawn and imputed values, such as ``{"age": (18, 90), "mass": (0, None)}``.
    n_resamples : int
        Extra fits, to random subsets of the rows, that give `edge_confidence_` and the `confidence` of `network`.
    heldout_fraction : float
        The share of rows held out, when `fit` has to split them.
    mi_estimator : {"medium", "fast", "slow"}
    grid_size : int
        As in `mutual_information`.
    bandwidth_scale : float
        Multiplies the plug-in bandwidths. These three serve only "paper" and "kde".
    screen : bool
        On a wide table, "copula" computes MI only for the pairs that a quick statistic picks. False computes all,
        and ranks all up to six million.
    backend : {"auto", "cpu", "gpu"}
    n_jobs : int or None
        Threads. None uses every core that the process is allowed. It changes no result.
    random_state : int, RandomState, Generator or None
        Seeds splits, folds, `sample`, and the draws of `impute`.

    Attributes
    ----------
    edges_ : ndarray of shape (k, 2)
        Positions in `feature_names_in_`, which lists the variables; without names, columns of X. Heaviest edge first.
    edge_weights_ : ndarray of shape (k,)
        Their estimated mutual information, in nats.
    edge_confidence_ : ndarray of shape (k,), or None without resamples
    modules_ : ndarray of shape (d,)
        Each variable's community of the rising links, from 0 for the largest; -1 if it surely rises with no other.
    membership_ : ndarray of shape (d,)
        Each variable's correlation with its module's `activity`; NaN if it has no module.
    heldout_curve_ : ndarray
        Held-out log-likelihood after 0, 1, 2, ... edges; empty for a copula fitted on all rows.
    max_tree_edges_ : int or None
        The bound of a restricted forest.
    findings_ : list of str
        What was recognised of the table's design, such as counts or subjects, and the setting that overrules each.
    row_scores_ : ndarray of shape (n,), or None for the kernel densities and after `load`
        Each fitted row's log density, as if it had been left out. `explain` is the better guide to unusual rows.
    residual_gain_ : float
        The nats a row that the whole density adds to the forest's, in cross-validation.
    """

    def __init__(
        self,
        density: str = "copula",
        selection: str = "prune",
        *,
        transform: str | None = "auto",
        variables: Sequence[str | int] | PathLike | None = None,
        libraries: Sequence[str] | str | None = None,
        top_variable: int | None = None,
        standardize: bool = False,
        covariates: Keys | None = None,
        groups: str | int | None = None,
        categorical: Keys | None = None,
        below_detection: bool | Keys = False,
        max_tree_edges: int | None = None,
        residual: bool = True,
        regulators: Sequence[str | int] | PathLike | None = None,
        required: NameLists | None = None,
        forbidden: NameLists | None = None,
        tiers: NameLists | None = None,
        resolution: float = 1.0,
        bounds: Bounds | None = None,
        n_resamples: int = 0,
        heldout_fraction: float = 0.5,
        mi_estimator: str = "medium",
        grid_size: int = 128,
        bandwidth_scale: float = 1.0,
        screen: bool = True,
        backend: str = "auto",
        n_jobs: int | None = None,
        random_state: Seed = 0,
    ) -> None:
        given = locals()
        self.__dict__.update({name: given[name] for name in DECLARATIONS})

    @property
    def transform(self) -> str | None:
        """scikit-learn takes whatever has this attribute for a transformer, so it is there only if it is set."""
        if vars(self).get("transform") in (None, "auto"):
            raise AttributeError("No transform is set.")
        return vars(self)["transform"]

    @transform.setter
    def transform(self, value: str | None) -> None:
        self.__dict__["transform"] = value

    @property
    def modules_(self) -> np.ndarray:
        return listed_members(self._fitted)["module"].to_numpy()

    @property
    def membership_(self) -> np.ndarray:
        found_modules(self._fitted)
        return listed_members(self._fitted)["membership"].to_numpy()

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return {name: vars(self)[name] for name in sorted(DECLARATIONS)}

    def set_output(self, *, transform: str | None = None) -> Self:
        """A `Pipeline` calls this on each step that has the attribute `transform`. There is nothing to set."""
        return self

    def fit(self, X: Any, y: None = None, *, X_heldout: Any = None) -> Self:
        """Fit to X (n, d). Given `X_heldout`, train on X alone and select the edges on those rows."""
        return fit_in_steps(self, X, X_heldout, ALL_AT_ONCE)

    def score_samples(self, X: Any) -> np.ndarray:
        """The log density of each row given its covariates, in nats and in the data's units.

        A level or a whole number has its log probability, and a rounded value that over its step.
        Missing values are integrated out.
        """
        return log_density(self._fitted, self._input(X), self.n_jobs)

    def score(self, X: Any, y: None = None) -> float:
        """The mean log density a row."""
        return float(self.score_samples(X).mean())

    def explain(self, X: Any = None) -> pd.DataFrame:
        """A row for each row of X; without X, for each fitted row as if it had been left out.

        `surprise` is near zero for a typical row, and high for an unusual one, whatever the units. `variable` is the
        one that fits the rest of its row worst, with its `value` and what the rest `expected`.
        """
        return explain(self._fitted, None if X is None else self._input(X), self.n_jobs)

    def impute(self, X: Any, draws: int | None = None) -> Any:
        """A copy of X with each missing value replaced by its conditional mean, or a list of multiple imputations.

        A category gets its most probable level. What is fixed for a subject comes from the subject's other rows in X.

        Parameters
        ----------
        X : array, DataFrame, sparse matrix or AnnData
            Of the last two, only the model's variables come back.
        draws : int or None
            Give this many completed tables, to be analysed one by one and pooled by Rubin's rules. Their values are
            draws, and the parameters vary too: the model is refitted to half of X twice for each table. The model's
            seed repeats them. A draw uses the rest of its own row and what is fixed for the subject, and not the
            subject's other visits. For repeated measures or dropout, reshape X to one row a subject, and fit that.

        Examples
        --------
        >>> tables = model.impute(X, draws=10)
        >>> np.mean([table["age"].mean() for table in tables])
        """
        model, given = self._fitted, self._input(X)
        if draws is None:
            return self._like(X, given, impute(model, given, self.n_jobs))
        rng = np.random.default_rng(_as_seed(self.random_state))
        return [self._like(X, given, table) for table in impute_several(model, given, draws, rng, self.n_jobs)]

    def conditional(self, X: Any, column: str | int, quantiles: Sequence[float] = (0.05, 0.5, 0.95)) -> pd.DataFrame:
        """The distribution of one variable given the rest of each row, in the table's own units.

        Parameters
        ----------
        X : array, DataFrame, sparse matrix or AnnData
            Its values of the `column` are ignored, and a table with names may lack it. Other values may be missing.
        column : name or index
        quantiles : numbers between 0 and 1

        Returns
        -------
        DataFrame
            With X's row labels. For a number: `mean`, and a column for each quantile, labelled by that number. For a
            category: a column for each level's probability. A question that a row skips has NaN.

        Examples
        --------
        >>> found = model.conditional(X, "age")
        >>> X["age"].between(found[0.05], found[0.95]).mean()  # about 0.9
        """
        return conditional(self._fitted, self._annotated(X), column, quantiles, self.n_jobs)

    def sample(
        self,
        n: int = 1,
        *,
        given: Mapping[Any, Any] | None = None,
        random_state: Seed = None,
        n_samples: int | None = None,
    ) -> Any:
        """Draw n rows, with their covariates: a DataFrame if the model has feature names, else an array.

        `given` maps variables or covariates, by name or index, to fixed values. Successive calls go on in one stream,
        which the model's seed starts; a `random_state` that is given repeats its rows.
        `n_samples` is scikit-learn's name for n.
        """
        model, state = self._fitted, self.random_state if random_state is None else random_state
        rng = np.random.default_rng(_as_seed(state))
        if random_state is None and isinstance(state, Integral):
            rng = self._streams.setdefault(state, rng)
        draws = draw_rows(model, n if n_samples is None else n_samples, {} if given is None else given, rng)
        return draws if self._fitted.schema.named else draws.to_numpy(copy=True)

    def ranked_edges(self, top: int | None = None) -> pd.DataFrame:
        """The best `top` pairs, or all candidates: `source`, `target`, `score`, `weight`, `sign`, `in_forest`,
        `q_value` and `q_direct`.

        Unlike the forest, the ranking can show cycles. `weight` is the MI, and `sign` is 0 if a link is not monotone.
        `q_value` is for "the two depend on each other", and `q_direct` for "and nothing else explains that".
        """
        if top is not None:
            check_count("top", top, 0)
        return ranked_table(self._fitted, top)

    def network(self, q: float = 0.05) -> pd.DataFrame:
        """The direct links, of which a share of at most `q` is expected to be false; the surest comes first.

        The columns are `source`, `target`, `sign`, `strength`, `q_direct`, `directed` and `confidence`. `strength` is a
        partial correlation from 0 to 1, which counts a curve too. A `directed` link is an arrow from source to target;
        the data cannot tell the direction of the others. `confidence` is the share of resamples that give the same
        link, and the same arrow if it has one; without `n_resamples` it is a normal approximation, which errs high.
        """
        return network_table(self._fitted, q, by_name=False)

    def activity(self, X: Any) -> pd.DataFrame:
        """A row for each row of X, and a column for each module: the mean normal score of its variables, given the
        covariates. In the fitted rows each column has mean 0 and standard deviation 1."""
        return activity(self._fitted, self._annotated(X), self.n_jobs)

    def relate(self, X: Any, traits: Any, groups: Any = None) -> pd.DataFrame:
        """Test each module's activity against `traits`, which are numbers or categories; the surest comes first.

        `traits` and `groups` are names of columns, in X or in `obs`; pandas objects, which are joined by label; or
        arrays, which go by position. With `groups`, a group is one observation, and a trait that varies within them is
        `paired`. They default to the model's, or else to the column within which the trait is constant.
        The columns are `module`, `trait`, `effect`, `q_value`, `level`, `units` and `paired`. The effect is a
        correlation: with the number, or with having that `level`.
        """
        model, given = self._fitted, self._annotated(X)
        columns = row_columns(given, traits, "traits")
        units = units_of(model, given, groups, columns.filter(regex=SUBJECT_NAME))
        return by_trait(trait_contrasts(model, given, columns, units, activity(model, given, self.n_jobs)))

    def compare(self, X: Any, by: Any, groups: Any = None) -> pd.DataFrame:
        """The links that differ between the two levels of `by`, the surest first. `by` and `groups` are as in `relate`.

        The columns are `source`, `target`, `link_<level>` for each level, and `q_value`. A link is a correlation of
        normal scores within one level. All pairs that pass q = 0.05 are listed, and at least the best 5000.
        ``pd.DataFrame(result.attrs["preservation"])`` says how well each module is preserved.
        """
        model, given = self._fitted, self._annotated(X)
        return compare(
            model, given, one_column(given, by, "by"), units_of(model, given, groups, given.beside), self.n_jobs
        )

    def enrich(self, gene_sets: PathLike | Mapping[str, Any]) -> pd.DataFrame:
        """Test each module against the sets of a GMT file or a dict, with the model's variables as the background.

        The columns are `module`, `term`, `overlap`, `q_value`, `p_value` and `term_size`. The surest comes first, so a
        module's first row has the term that names it.
        """
        return enrich_modules(self._fitted, as_gene_sets(gene_sets))

    def annotate(self, adata: Any, layer: str | None = None, gene_symbols: str | None = None) -> None:
        """Write into an AnnData object: `forest_module` and `forest_membership` in `var`, the direct links
        `forest_network`, their `forest_arrows` and the forest `forest_edges` in `varp`, and `X_forest_activity` in
        `obsm`. The `layer`, and the column of `var` that has the `gene_symbols`, are by default those that match the
        fit."""
        if not is_anndata(adata) or not hasattr(adata, "obsm"):
            raise InputError(f"annotate writes into an AnnData object; got a {type(adata).__name__}. Use activity.")
        options = self._options(layer, gene_symbols)
        annotate(self._fitted, adata, as_input(adata, options=options), options, self.n_jobs)

    def to_networkx(self, of: str = "forest") -> "nx.Graph":
        """Every variable as a node, by name or else by index. The edges `of` the "forest" carry the columns of
        edges.csv. The "network" is a `DiGraph` with the columns of `network`, where only a `directed` link is an arrow.
        """
        check_choice("of", of, ("forest", "network"))
        schema = self._fitted.schema
        edges = self.network() if of == "network" else edge_table(self._fitted, by_name=False)
        return to_graph(edges, schema.as_known(schema.names))

    def save(self, path: PathLike) -> None:
        """Write one file, which `load` opens in this and every later release. The default model's holds no row."""
        write_model(self._fitted, path)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.density == "copula"
        tags.input_tags.sparse = True
        return tags

    @property
    def _fitted(self) -> Model:
        check_is_fitted(self, "edges_")
        return self._model

    def _set_fitted(self, model: Model) -> Self:
        schema, forest = model.schema, model.forest
        listed = schema.names if schema.named else schema.columns
        self.__dict__.pop("feature_names_in_", None)
        if schema.named:
            self.feature_names_in_ = np.array(listed, dtype=object)
        self._model, self._streams = model, dict[Any, np.random.Generator]()
        self.findings_ = list(schema.findings)
        self.n_features_in_ = len(listed)
        self.edges_ = renumber(model.density.pairs, pd.Index(listed).get_indexer(schema.variables))
        self.edge_weights_, self.edge_confidence_ = forest.weights, forest.confidence
        self.heldout_curve_, self.max_tree_edges_ = forest.curve + model.heldout_jacobian, forest.max_tree_edges
        self.row_scores_, self.residual_gain_ = model.row_scores_in_table_units, model.residual_gain
        return self

    def _checked(self, X: Any, X_heldout: Any) -> tuple[Input, Input | None, Settings]:
        parameters = self.get_params()
        parameters["random_state"] = _as_seed(self.random_state)
        settings = Settings(**parameters)
        text = bool(settings.covariates or settings.groups or settings.category_names)
        return as_input(X, text), None if X_heldout is None else as_input(X_heldout, text), settings

    def _like(self, X: Any, given: Input, filled: pd.DataFrame) -> Any:
        """The `filled` nodes in the form of X, with its other columns."""
        schema = self._fitted.schema
        if isinstance(given.table, pd.DataFrame) and not is_anndata(X):
            table: pd.DataFrame = schema.named_like_ours(given).table
            if schema.picks_columns:
                others = table.iloc[len(table) - len(filled) :].drop(columns=filled.columns)
                filled = with_columns(filled, others)[table.columns]
            filled = with_types(filled, schema.numbers.with_types_of(table).columns["dtype"])
        if isinstance(X, pd.DataFrame):
            return filled.set_axis(X.columns, axis=1)
        return filled if is_anndata(X) or isinstance(X, SparseTable) else filled.to_numpy(copy=True)

    def _annotated(self, X: Any) -> Input:
        """A table that may hold traits and the like, beside the model's columns."""
        return as_input(X, may_hold_text=True, options=self._options())

    def _options(self, item: str | None = None, names: str | None = None) -> ReadOptions:
        """For AnnData. A model of a bare matrix has a column for every feature."""
        schema = self._fitted.schema
        item = item if schema.named else "/".join(filter(None, [item, ALL_KINDS]))
        return schema.read_options(item=item, variable_names=names)

    def _input(self, X: Any) -> Input:
        schema = self._fitted.schema
        given = as_input(X, schema.picks_columns, self._options())
        if not schema.picks_columns and not is_anndata(X):  # scikit-learn's rule: the same columns, in the same order
            shape = np.empty((0, len(given.columns)))
            header = pd.DataFrame(shape, columns=given.columns) if given.named else shape
            validate_data(self, header, reset=False, skip_check_array=True)
        return given


def load(path: PathLike) -> ForestDensity:
    """Open a file written by `ForestDensity.save`, the command or the workflow. No code in the file is run.

    The model takes and gives values in the units of the table that it was fitted to, whatever its transform.
    """
    model = read_model(path)
    if unknown := set(model.parameters) - set(DECLARATIONS):
        raise InputError(f"{path} has settings that this release lacks: {listing(unknown)}. Upgrade forest-density.")
    return ForestDensity(**model.parameters)._set_fitted(model)


def fit_in_steps(estimator: Fitted, X: Any, X_heldout: Any, steps: Steps) -> Fitted:
    """Nothing is stored until all is computed, so a fit that fails leaves the estimator as it was."""
    model, parameters = fit_model(*estimator._checked(X, X_heldout), steps), deepcopy(estimator.get_params())
    if isinstance(estimator.random_state, np.random.RandomState | np.random.Generator):
        parameters["random_state"] = None
    if estimator.regulators is not None:  # a file of them may be gone by the time that the model is opened
        parameters["regulators"] = model.schema.as_known(model.schema.variables[: model.schema.regulators])
    for name in KNOWLEDGE:
        if parameters[name] is not None:
            parameters[name] = listed_groups(name, parameters[name], model.schema.columns)
    if isinstance(estimator.variables, str | os.PathLike):
        parameters["variables"] = model.schema.as_known(model.schema.names)
    elif estimator.variables is not None:
        parameters["variables"] = [*map(as_json, estimator.variables)]
    return estimator._set_fitted(replace(model, parameters=parameters))


def _as_seed(state: Seed) -> int:
    if state is None or isinstance(state, np.random.RandomState):  # None is NumPy's global state, as in scikit-learn
        return int((state or np.random).randint(2**31 - 1))
    if isinstance(state, np.random.Generator):
        return int(state.integers(2**31))
    check_count("random_state", state, 0)
    return int(state)
