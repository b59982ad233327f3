"""What a user can set about a forest, declared once.

The command's flags and the config's `model` keys are made from these fields and their docstrings, and a test holds the
estimator's arguments against them. This module is imported for `--help`, so it imports nothing heavy.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, StrictBool, StrictStr

from forest_density.support.checking import Checked, Count, Whole, as_list, as_python
from forest_density.support.errors import InputError
from forest_density.support.names import ALL_TEXT, SIZED_TRANSFORMS, Transform

Bounds = Mapping[Any, Sequence[float | None]]
KNOWLEDGE = ("required", "forbidden", "tiers")  # the settings that hold lists of lists of names
Columns = Annotated[list[StrictStr | Whole], BeforeValidator(as_list)]  # by name or position


class WithCategories(Checked, frozen=True):
    """What reading and fitting both make of the setting `categorical`."""

    categorical: Any

    @property
    def category_names(self) -> list[Any]:
        return [key for key in self.categorical if key != ALL_TEXT]

    @property
    def keeps_text(self) -> bool:
        """Whether every column of text is wanted, even one from beside the table, as in AnnData's `obs`."""
        return ALL_TEXT in self.categorical


class Settings(WithCategories, frozen=True):
    """The arguments of `ForestDensity`, checked."""

    density: Literal["copula", "kde", "paper"] = "copula"
    """the factors of the forest"""
    selection: Literal["prune", "heldout", "restricted"] = "prune"
    """how the edges are chosen"""
    transform: Literal["auto", Transform, "none"] | None = "auto"
    """counts: for reads; log_ratio: for shares; auto: one of those two where the table plainly is such"""
    variables: Any = None
    """names, or a file that lists them; model only these"""
    libraries: Annotated[list[Any], BeforeValidator(as_list)] = []
    """patterns such as 'otu*'; each set of columns has its own depth"""
    top_variable: Annotated[Whole, Field(ge=1)] | None = None
    """keep the N most variable variables"""
    standardize: bool = False
    """give each variable mean 0 and deviation 1"""
    covariates: Columns = []
    """columns such as batch or age, which are adjusted for and are no nodes"""
    groups: Annotated[Columns, Field(max_length=1)] = []
    """one column, such as the subject; rows that share its value are not independent; 'none': all are"""
    categorical: Columns = []
    """columns that are nodes with levels; 'auto' adds the text of obs or a sample sheet"""
    below_detection: Annotated[StrictBool | Columns, BeforeValidator(as_python)] = False
    """a gap is a low value: in these columns, or in all if none is named"""
    max_tree_edges: Count | None = None
    """make clusters of at most N + 1 variables"""
    residual: bool = True
    """also model the dependence that the forest leaves over"""
    regulators: Any = None
    """names, or a file that lists them; every link must start at one"""
    required: Any = None
    """links that the network must have, each from its source to its target; or a file of such pairs"""
    forbidden: Any = None
    """arrows that it must not have, likewise; both ways round forbids the link"""
    tiers: Any = None
    """lists of names, the earliest first; no arrow goes back"""
    resolution: Annotated[float, Field(gt=0, lt=1000)] = 1.0
    """of the modules; a larger one gives smaller modules"""
    bounds: dict[Any, tuple[float | None, float | None]] | None = None
    """a low and a high limit on the drawn and imputed values of some variables"""
    n_resamples: Count = 0
    """resamples for edge confidence"""
    heldout_fraction: Annotated[float, Field(gt=0, lt=1)] = 0.5
    """the share of rows held out, where a fit splits them"""
    mi_estimator: Literal["fast", "medium", "slow"] = "medium"
    """the grid estimate of MI"""
    grid_size: Annotated[Whole, Field(ge=2)] = 128
    """grid points a variable, for MI"""
    bandwidth_scale: Annotated[float, Field(gt=0, lt=100)] = 1.0
    """multiplies the plug-in bandwidths"""
    screen: bool = True
    """compute MI only for the pairs that a quick statistic picks"""
    backend: Literal["auto", "cpu", "gpu"] = "auto"
    """where all pairs are compared"""
    n_jobs: Whole | None = None
    """threads, if not every core allowed"""
    random_state: Count = 0
    """seeds splits and folds"""

    def model_post_init(self, _: Any) -> None:
        """What no field can check alone."""
        for name, (low, high) in (self.bounds or {}).items():
            if not (-math.inf if low is None else low) < (math.inf if high is None else high):
                raise InputError(f"bounds must have low below high; got {(low, high)} for {name!r}.")
        if self.max_tree_edges is not None and self.selection == "heldout":
            raise InputError("max_tree_edges cannot go with selection='heldout'. Use 'restricted'.")
        if not self.takes_intervals and (self.covariates or self.category_names or self.below_detection):
            raise InputError(
                f"covariates, categorical and below_detection cannot go with density={self.density!r}. Use the "
                "default, density='copula'."
            )
        if self.standardize and self.transform == "counts" and self.takes_intervals:
            raise InputError(
                "standardize cannot go with transform='counts', which models the counts as they are. Leave it out."
            )
        if self.libraries and self.transform not in SIZED_TRANSFORMS:
            raise InputError("libraries needs transform 'counts' or 'log_ratio', which give a row's depth. Set one.")
        if self.below_detection and self.transform in ("counts", "log_returns"):
            raise InputError(f"below_detection cannot go with transform={self.transform!r}. Use 'log', or none.")

    @property
    def takes_intervals(self) -> bool:
        """The default density does, and so takes ties, levels, counts and gaps. A kernel needs one number for each."""
        return self.density == "copula"

    @property
    def rule(self) -> str:
        """The selection rule in force: a bound on tree size implies the restricted one."""
        return self.selection if self.max_tree_edges is None else "restricted"


# The JSON Schema of each setting. Of one that may be None, it is that of its other values.
DECLARATIONS: dict[str, dict[str, Any]] = {
    name: schema.pop("anyOf", [{}])[0] | schema for name, schema in Settings.model_json_schema()["properties"].items()
}
