"""What a user can set about a forest, declared once.

The command's flags and the config's `model` keys are made from these fields, and a test holds the
estimator's arguments against them. This module is imported for `--help`, so it imports nothing heavy.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any, NamedTuple

from forest_density.support.errors import InputError, check_choice, check_count
from forest_density.support.names import ALL_TEXT, SIZED_TRANSFORMS, TRANSFORMS

Bounds = Mapping[Any, Sequence[float | None]]


class Declaration(NamedTuple):
    """What a setting means, and the values that it takes: one of `choices`, a whole number from `least` up, or
    a number between 0 and `below`.

    `short_flag` is a second name on the command line. A setting that is not `in_model` has a key of its own
    at the top of the config, or in a data set's entry if it is `of_the_table`.
    """

    meaning: str
    choices: tuple[str, ...] = ()
    least: int | None = None
    below: float | None = None
    short_flag: str | None = None
    in_model: bool = True
    of_the_table: bool = False


def _setting(default: Any, meaning: str, **allowed: Any) -> Any:
    return field(default=default, metadata={"declaration": Declaration(meaning, **allowed)})


def _of_the_table(default: Any, meaning: str, **allowed: Any) -> Any:
    return _setting(default, meaning, in_model=False, of_the_table=True, **allowed)


@dataclass(frozen=True)
class Settings:
    """The arguments of `ForestDensity`, checked. A setting whose default is None may be None."""

    density: str = _setting("copula", "the factors of the forest", choices=("copula", "kde", "paper"))
    selection: str = _setting("prune", "how the edges are chosen", choices=("prune", "heldout", "restricted"))
    transform: str | None = _of_the_table(None, "counts: for reads; log_ratio: for shares", choices=TRANSFORMS)
    variables: Any = _of_the_table(None, "names, or a file that lists them; model only these")
    libraries: Any = _of_the_table(None, "patterns such as 'otu*'; each set of columns has its own depth")
    top_variable: int | None = _of_the_table(None, "keep the N most variable variables", least=1)
    standardize: bool = _of_the_table(False, "give each variable mean 0 and deviation 1")
    covariates: Any = _of_the_table(None, "columns such as batch or age, which are adjusted for and are no nodes")
    groups: Any = _of_the_table(None, "a column such as the subject; rows that share its value are not independent")
    categorical: Any = _of_the_table(None, "columns that are nodes with levels; 'auto' for all that hold text")
    below_detection: Any = _of_the_table(False, "a gap is a low value: in these columns, or in all if none is named")
    max_tree_edges: int | None = _setting(None, "make clusters of at most N + 1 variables", least=0)
    residual: bool = _setting(True, "also model the dependence that the forest leaves over")
    regulators: Any = _setting(None, "names, or a file that lists them; every edge must touch one")
    resolution: float = _setting(1.0, "of the modules; a larger one gives smaller modules", below=1000)
    bounds: Any = _setting(None, "limits on drawn and imputed values")
    n_resamples: int = _setting(0, "resamples for edge confidence", least=0, short_flag="resamples", in_model=False)
    heldout_fraction: float = _setting(0.5, "the share of rows held out, where a fit splits them", below=1)
    mi_estimator: str = _setting("medium", "the grid estimate of MI", choices=("fast", "medium", "slow"))
    grid_size: int = _setting(128, "grid points a variable, for MI", least=2)
    bandwidth_scale: float = _setting(1.0, "multiplies the plug-in bandwidths", below=100)
    screen: bool = _setting(True, "compute MI only for the pairs that a quick statistic picks")
    backend: str = _setting("auto", "where all pairs are compared", choices=("auto", "cpu", "gpu"), in_model=False)
    n_jobs: int | None = _setting(None, "threads, if not every core allowed", short_flag="threads", in_model=False)
    random_state: int = _setting(0, "seeds splits and folds", least=0, short_flag="seed")

    def __post_init__(self) -> None:
        from forest_density.support.parallel import count_workers

        for name, declared in DECLARATIONS.items():
            if (value := getattr(self, name)) is not None or DEFAULTS[name] is not None:
                _check(name, value, declared)
        count_workers(self.n_jobs)
        if self.bounds is not None:
            _check_bounds(self.bounds)
        if self.max_tree_edges is not None and self.selection == "heldout":
            raise InputError("max_tree_edges cannot go with selection='heldout'. Use 'restricted'.")
        of_the_default = self.covariate_keys, self.category_keys, self.censored_keys
        for name, used in zip(("covariates", "categorical", "below_detection"), of_the_default, strict=True):
            if used and not self.takes_intervals:
                raise InputError(f"{name} cannot go with density={self.density!r}. Use the default, density='copula'.")
        if self.standardize and self.transform == "counts" and self.takes_intervals:
            raise InputError(
                "standardize cannot go with transform='counts', which models the counts as they are. Leave it out."
            )
        if self.library_patterns and self.transform not in SIZED_TRANSFORMS:
            raise InputError("libraries needs transform 'counts' or 'log_ratio', which give a row's depth. Set one.")
        if len(self.group_keys) > 1:
            raise InputError(f"groups must name one column of the table; got {len(self.group_keys)} items.")
        if self.censored_keys and self.transform in ("counts", "log_returns"):
            raise InputError(f"below_detection cannot go with transform={self.transform!r}. Use 'log', or none.")

    @property
    def takes_intervals(self) -> bool:
        """The default density does, and so takes ties, levels, counts and gaps. A kernel needs one number for each."""
        return self.density == "copula"

    @property
    def covariate_keys(self) -> list[Any]:
        return _column_keys("covariates", self.covariates)

    @property
    def library_patterns(self) -> list[str]:
        patterns = _column_keys("libraries", self.libraries)
        if not all(isinstance(pattern, str) for pattern in patterns):
            raise InputError(f"libraries must list patterns of names, such as 'otu*'; got {patterns[:3]}.")
        return patterns

    @property
    def group_keys(self) -> list[Any]:
        return _column_keys("groups", self.groups)

    @property
    def category_keys(self) -> list[Any]:
        return [key for key in _column_keys("categorical", self.categorical) if key != ALL_TEXT]

    @property
    def keeps_text(self) -> bool:
        """Whether text from beside the table, as in AnnData's `obs`, is wanted too."""
        return ALL_TEXT in _column_keys("categorical", self.categorical)

    @property
    def censored_keys(self) -> list[Any] | bool:
        """The columns of `below_detection`; or whether it holds for all."""
        value = self.below_detection
        return bool(value) if _is_truth_value(value) else _column_keys("below_detection", value)

    @property
    def rule(self) -> str:
        """The selection rule in force: a bound on tree size implies the restricted one."""
        return self.selection if self.max_tree_edges is None else "restricted"


DECLARATIONS: dict[str, Declaration] = {item.name: item.metadata["declaration"] for item in fields(Settings)}
DEFAULTS: dict[str, Any] = {item.name: item.default for item in fields(Settings)}


def _is_truth_value(value: Any) -> bool:
    return type(value).__name__ in ("bool", "bool_")  # Python's or NumPy's, without importing NumPy


def _column_keys(setting: str, value: Any) -> list[Any]:
    """One name or position, or a list of them, as a list."""
    keys = [] if value is None else list(value) if hasattr(value, "__len__") and not isinstance(value, str) else [value]
    if not all(isinstance(key, str | Integral) and not _is_truth_value(key) for key in keys):
        raise InputError(f"{setting} must list columns by name or position; got a {type(value).__name__}: {keys[:3]}.")
    return keys


def _check(name: str, value: Any, declared: Declaration) -> None:
    if isinstance(DEFAULTS[name], bool) and name != "below_detection" and value not in (True, False):
        raise InputError(f"{name} must be true or false; got {value!r}.")
    if declared.choices:
        check_choice(name, value, declared.choices)
    if declared.least is not None:
        check_count(name, value, declared.least)
    if declared.below is not None and not (isinstance(value, Real) and 0 < float(value) < declared.below):
        raise InputError(f"{name} must be a number between 0 and {declared.below}; got {value!r}.")


def _check_bounds(bounds: Any) -> None:
    def is_interval(ends: Any) -> bool:
        if isinstance(ends, str) or not hasattr(ends, "__len__") or len(ends) != 2:
            return False
        numbers = [end for end in ends if end is not None]
        return all(isinstance(end, Real) and end == end for end in numbers) and (len(numbers) < 2 or ends[0] < ends[1])

    if not isinstance(bounds, Mapping) or not all(map(is_interval, bounds.values())):
        raise InputError(f"bounds must map variables to (low, high), with low below high or None; got {bounds!r}.")
