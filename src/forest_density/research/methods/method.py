"""What the workflow knows of a method. It reads this at every start, so it imports nothing heavy."""

from collections.abc import Mapping
from importlib.util import find_spec
from types import MappingProxyType
from typing import Any, NamedTuple

VARIANT_MARK = "~"  # between a method's name and each parameter of a sweep


def method_name(variant: str) -> str:
    return variant.partition(VARIANT_MARK)[0]


class Method(NamedTuple):
    """A forest gives `settings`, which override the config's `model`. Any other method gives a `function`."""

    label: str
    settings: dict[str, Any] | None = None
    function: str = "forests:fit"  # "module:name" in this folder, from (Split, n_jobs, **parameters) to Fitted
    colour: str = "grey"
    marker: str = "*"  # on the held-out curve, where forests are lines
    needs: str | None = None  # an optional package
    final_fit_holds_out: bool = False  # whether the graph that is shown is selected on half of the rows
    has_graph: bool = True
    is_the_model: bool = False  # the user's own model: it is saved, and its faults stop the run
    parameters: Mapping[str, Any] = MappingProxyType({})  # the JSON Schema of each that the function takes

    @property
    def module(self) -> str:
        return f"{__package__}.{self.function.partition(':')[0]}"

    @property
    def missing_package(self) -> str | None:
        """Why the method cannot run here, if it cannot."""
        if self.needs is None or find_spec(self.needs):
            return None
        return f"{self.needs} is not installed; `pip install {self.needs}` adds it"

    def as_variant(self, variant: str) -> "Method":
        if not (setting := variant.split(VARIANT_MARK)[1:]):
            return self
        return self._replace(label=f"{self.label} ({', '.join(setting)})", is_the_model=False)

    @property
    def recipe(self) -> str:
        """All of the entry that a fit's result depends on."""
        return repr((self.settings, self.function, self.final_fit_holds_out, self.is_the_model))
