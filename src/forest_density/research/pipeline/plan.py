"""What a config asks for, where its files are, and what has to be skipped."""

import math
import os
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import takewhile
from pathlib import Path
from typing import Any, ClassVar

from forest_density.research.catalog import STUDIES
from forest_density.research.methods.registry import METHODS, method_of
from forest_density.research.pipeline import resources
from forest_density.research.pipeline.headers import Size
from forest_density.research.pipeline.job import refuse
from forest_density.research.pipeline.variants import Variant, variants_of
from forest_density.support.names import looks_like_path
from forest_density.support.settings import KNOWLEDGE
from forest_density.support.steps import DESCRIBE, EDGES, MARGINS, PROPOSE, SCORE, TILES

Entry = dict[str, Any]
BASELINE_PAIRS_A_MINUTE = 10_000
_FILE_KEYS = ("path", "truth", "test", "sample_sheet", "variables", "traits")  # the last two may list names instead
_GENERATED = {"rows": 800, "test_rows": 5000, "variables": 100}


class Unavailable(Exception):
    """The message says what is missing and how to add it."""


class Plan:
    # The rules that run a fit's steps after "describe", in their order.
    later_steps: ClassVar = {
        "fit_margins": MARGINS,
        "merge_margins": SCORE,
        "estimate_mi": TILES,
        "merge_mi": PROPOSE,
        "fit_pair_laws": EDGES,
    }
    sharded_steps = (MARGINS, TILES, EDGES)

    def __init__(self, settings: dict[str, Any]) -> None:
        self._settings = settings
        self.root = Path(settings["results_dir"]).expanduser().as_posix()
        self.forests = [name for name, method in METHODS.items() if method.settings is not None]
        self.baselines = [name for name in METHODS if name not in self.forests]
        self.variants = variants_of(settings)
        self.scripts = {variant.method: variant for variant in self.variants.values() if variant.script}
        self.gpus = int(settings["backend"] == "gpu")
        self.downloads = "|".join(map(re.escape, settings["sources"])) if settings["download"] else "(?!)"
        self.skipped: dict[str, str] = {}
        self.left_out: dict[str, dict[str, str]] = {}  # of studies that run only as a target of their own
        self.datasets: dict[str, Entry] = {}
        for entry in settings["datasets"]:
            try:
                self.datasets[entry["name"]] = self._resolve(entry)
            except Unavailable as reason:
                self.skipped[f"data set {entry['name']}"] = str(reason)
        self.with_truth = [name for name, entry in self.datasets.items() if {"truth", "generate"} & entry.keys()]
        self.study_options: dict[str, Entry] = {}
        self._unavailable: dict[str, str] = {}
        self.targets = [name for name, study in STUDIES.items() if study.own_target]
        for name in dict.fromkeys([*settings["studies"], *self.targets]):
            try:
                self.study_options[name] = self._options(name)
            except Unavailable as reason:
                self._unavailable[name] = str(reason)
                self.skipped |= {f"study {name}": str(reason)} if name in settings["studies"] else {}
        self.studies = [name for name in settings["studies"] if name in self.study_options]

    def announce(self, logger: Any) -> None:
        for name, reason in self.skipped.items():
            logger.warning(f"Skipped {name}: {reason}")

    def target_files(self, study: str) -> Callable[[Any], list[str]]:
        """Of a study that is a target of its own. Only when it is asked for does it say why it cannot run."""

        def files(wildcards: Any) -> list[str]:
            if study in self._unavailable:
                refuse(f"The study {study} cannot run: {self._unavailable[study]}")
            return self.figure_files(study)

        return files

    def variant(self, name: str) -> Variant:
        """The files of one of our methods can be asked for even if the config does not list it."""
        return self.variants.get(name, Variant(name, {}))

    def variants_of(self, *methods: str) -> list[str]:
        return [name for name, variant in self.variants.items() if variant.method in methods]

    def names_of(self, *methods: str, but: str | None = None) -> str:
        """A pattern for the wildcard `method`."""
        names = {*self.variants_of(*methods), *METHODS.keys() & methods} - {but}
        return "|".join(map(re.escape, sorted(filter(None, names)))) or "(?!)"

    def parameter(self, key: str) -> Callable[[Any], Any]:
        return lambda wildcards: self.variant(wildcards.method).parameters[key]

    def _options(self, study: str) -> dict[str, Any]:
        options = dict(self._settings["study_options"][study])
        if options.get("data") == {}:
            raise Unavailable(
                "it needs a matrix that is not public. If you have it, add "
                f"""`--config 'study_options={{{study}: {{data: {{path: FILE}}}}}}'`."""
            )
        if "data" in options:
            options["data"] = self._resolve_or(options["data"], options.pop("fallback", None))
        if STUDIES[study].uses_backend:
            options["backend"] = self._settings["backend"]
        if "tables" in options:
            folders = [Path(folder), Path(folder, "native")] if (folder := options.pop("folder", None)) else []
            options["tables"] = list(self._available(study, options["tables"], folders))
            if not options["tables"]:
                raise Unavailable("none of its tables was found.")
        return options

    def _resolve_or(self, entry: Entry, fallback: Entry | None) -> Entry:
        try:
            return self._resolve(entry)
        except Unavailable:
            if fallback is None:
                raise
            return self._resolve(fallback)

    def _available(self, study: str, entries: list[Entry], folders: list[Path]) -> Iterator[Entry]:
        for entry in entries:
            try:
                yield self._resolve(entry, folders)
            except Unavailable as reason:
                notes = self.skipped if study in self._settings["studies"] else self.left_out.setdefault(study, {})
                notes[f"{entry['name']} in study {study}"] = str(reason)

    def _resolve(self, entry: Entry, folders: Sequence[Path] = ()) -> Entry:
        """The entry with its defaults, and with a `path` in place of a `source` or a `file`."""
        words = {key: entry[key] for key in ("variables", "traits", "libraries") if isinstance(entry.get(key), str)}
        entry = entry | {key: [word] for key, word in words.items() if key == "libraries" or not looks_like_path(word)}
        if "generate" in entry:
            return _GENERATED | {"seed": 0} | entry
        if "source" in entry:
            if entry["source"] not in self._settings["sources"]:
                refuse(f"Unknown source {entry['source']!r}. The config has {', '.join(self._settings['sources'])}.")
            source = self._settings["sources"][entry["source"]]
            found = {"path": self._public_file(entry["source"], source["file"], folders)}
            for key in ("truth", "test"):
                if f"{key}_source" in source and key not in entry:
                    beside = self._resolve({"source": source[f"{key}_source"]}, folders)
                    found |= {key: beside["path"], f"{key}_sha256": beside["sha256"]}
            return source | found | entry
        if "file" in entry:
            paths = {key: _find(entry[key], folders) for key in ("file", "truth", "test", "gene_sets") if key in entry}
            if absent := [entry[key] for key, path in paths.items() if path is None]:
                raise Unavailable(
                    f"{absent[0]} was not found. Put it in resources/, or set `FOREST_DENSITY_DATA` to its folder."
                )
            return entry | paths | {"path": paths["file"]}
        entry = entry | {key: Path(entry[key]).expanduser().as_posix() for key in _file_keys(entry, "gene_sets")}
        for path in [*self.files(entry), *filter(None, [entry.get("gene_sets")])]:
            if not Path(path).exists():
                refuse(f"The config names the file {path}, which does not exist. Paths start from the working folder.")
        return entry

    def _public_file(self, source: str, name: str, folders: Sequence[Path]) -> str:
        if found := _find(name, [Path("resources", source), *folders]):
            return found
        if self._settings["download"]:
            return f"resources/{source}/{name}"
        raise Unavailable(
            f"{name} was not found. Add it with `snakemake --cores all --config download=true`, or set "
            "`FOREST_DENSITY_DATA` to a folder that has it."
        )

    @staticmethod
    def files(entry: Entry) -> list[str]:
        """A folder stands for files in it, and a Matrix Market file has its names beside it."""
        paths = [entry[key] for key in _file_keys(entry)]
        if "path" in entry and (Path(paths[0]).is_dir() or (".mtx" in paths[0].lower() and Path(paths[0]).exists())):
            from forest_density.tables.reading import input_files

            try:
                return [path.as_posix() for path in input_files(paths[0], entry.get("item"))] + paths[1:]
            except (ValueError, OSError, EOFError) as error:
                refuse(f"{paths[0]}: {error}")
        return paths

    def _study_entries(self, study: str) -> list[Entry]:
        options = self.study_options[study]
        return [*filter(None, [options.get("data")]), *options.get("tables", [])]

    def _entries(self) -> list[Entry]:
        return [*self.datasets.values(), *(entry for study in self.studies for entry in self._study_entries(study))]

    def study_files(self, study: str) -> list[str]:
        return [path for entry in self._study_entries(study) for path in self.files(entry)]

    def all_files(self) -> list[str]:
        return sorted({path for entry in self._entries() for path in self.files(entry)})

    def credits(self) -> list[str]:
        return sorted({entry["credit"] for entry in self._entries() if "credit" in entry})

    # Each rule gets only the settings that it uses, so that a change reruns no more than it must.

    def loading(self, wildcards: Any) -> Entry:
        entry, model = self.datasets[wildcards.dataset], self._settings["model"]
        shared = {"heldout_fraction": model["heldout_fraction"], "bounds": model["bounds"]}
        if entry.get("transform") == "counts":
            shared["random_state"] = model["random_state"]
        if "generate" not in entry:
            shared["test_fraction"] = self._settings["test_fraction"]
        if "top_variable" in entry:  # which keeps them
            shared["regulators"] = self._regulators(wildcards.dataset)
        unused = ("credit", "url", "regulators", "gene_sets")
        return shared | {key: value for key, value in entry.items() if key not in unused}

    def loaded_files(self, wildcards: Any) -> list[str]:
        regulators = self.loading(wildcards).get("regulators")
        return self.files(self.datasets[wildcards.dataset]) + ([regulators] if isinstance(regulators, str) else [])

    def gene_set_files(self, wildcards: Any) -> list[str]:
        return [*filter(None, [self.datasets[wildcards.dataset].get("gene_sets")])]

    def _regulators(self, dataset: str) -> Any:
        return self.datasets[dataset].get("regulators", self._settings["model"]["regulators"])

    def model(self, wildcards: Any) -> Entry:
        """Bounds are in the file's units, so they go with its other settings."""
        model = self._settings["model"] | (method_of(wildcards.method).settings or {}) | {"bounds": None}
        model |= self.variant(wildcards.method).parameters
        return model | {"regulators": self._regulators(wildcards.dataset)}

    def knowledge_files(self, wildcards: Any) -> list[str]:
        model = self.model(wildcards)
        return [model[name] for name in ("regulators", *KNOWLEDGE) if isinstance(model[name], str)]

    def step_file(self, step: str) -> str:
        return f"<results>/datasets/{{dataset}}/work/{{method}}/{step}{'_{shard}' * (step in self.sharded_steps)}.step"

    def steps_before(self, last: str | None) -> Callable[[Any], dict[str, list[str]]]:
        """The files of each step that a fit has before this one, or before its end. With one shard there are none."""

        def files(wildcards: Any) -> dict[str, list[str]]:
            steps, shards = [DESCRIBE, *self.later_steps.values()], self._settings["shards"]
            if self.model(wildcards)["density"] != "copula":
                steps = [DESCRIBE, TILES, PROPOSE]
            elif self.datasets[wildcards.dataset].get("transform") != "counts":  # such margins share their priors
                steps.remove(MARGINS)
            return {
                step: [
                    self.step_file(step).format(dataset=wildcards.dataset, method=wildcards.method, shard=shard)
                    for shard in range(shards if step in self.sharded_steps else 1)
                ]
                for step in takewhile(lambda step: step != last and shards > 1, steps)
            }

        return files

    def figure_files(self, study: str) -> list[str]:
        formats = self._settings["plots"]["formats"]
        return [
            f"<results>/studies/{study}/figures/{name}.{form}" for name in STUDIES[study].figures for form in formats
        ]

    # What jobs cost; see `resources.py`.

    def loading_cost(self, wildcards: Any, input: Any) -> resources.Cost:
        entry = self.datasets[wildcards.dataset]
        dense_variables = 0 if entry.get("transform") == "counts" else entry.get("top_variable") or math.inf
        return resources.reading(list(input), _generated_cells(entry), dense_variables)

    def holding_cost(self, wildcards: Any, input: Any) -> resources.Cost:
        return resources.holding(resources.table_shape(input.data))

    def shard_cost(self, wildcards: Any, input: Any) -> resources.Cost:
        return self.fitting_cost(wildcards, input, 1 / self._settings["shards"])

    def fitting_cost(self, wildcards: Any, input: Any, share: float = 1.0) -> resources.Cost:
        return self._fitting_cost(wildcards, resources.table_shape(input.data), share)

    def _fitting_cost(self, wildcards: Any, shape: Size, share: float) -> resources.Cost:
        model, fits = self.model(wildcards), share * (self._settings["seeds"] + 1)
        copula, restricted = model["density"] == "copula", model["selection"] == "restricted" or model["max_tree_edges"]
        shape = shape if copula else resources.made_dense(shape)
        return resources.fitting(shape, fits, copula and model["screen"], bool(restricted) and not copula)

    def baseline_cost(self, wildcards: Any, input: Any) -> resources.Cost:
        shape = resources.table_shape(input.data)
        if shape.variables > self._settings["baseline_max_variables"]:  # it is skipped
            return resources.holding(shape)
        return self.dense_cost(wildcards, input)

    def dense_cost(self, wildcards: Any, input: Any) -> resources.Cost:
        shape = resources.table_shape(input.data)
        memory, minutes = resources.holding(resources.made_dense(shape))
        return memory, minutes + (self._settings["seeds"] + 1) * shape.variables**2 / BASELINE_PAIRS_A_MINUTE

    def study_cost(self, study: str) -> Callable[[Any, Any], resources.Cost]:
        def cost(wildcards: Any, input: Any) -> resources.Cost:
            memory, minutes = resources.reading(list(input), sum(map(_generated_cells, self._study_entries(study))))
            return memory + 1e6 * STUDIES[study].megabytes, minutes + STUDIES[study].minutes

        return cost

    def resamples(self, wildcards: Any) -> int | None:
        return self._settings["resamples"] if method_of(wildcards.method).is_the_model else 0

    def threads(self, wildcards: Any, input: Any) -> int:
        """By the work of a fit's job, or of one of its shards. Snakemake asks again once the table is loaded."""
        entry = self.datasets[wildcards.dataset]
        share = 1 / self._settings["shards"] if hasattr(wildcards, "shard") else 1
        if Path(input.data).exists():
            shape = resources.table_shape(input.data)
        elif "generate" in entry:
            shape = Size(entry["rows"] + entry["test_rows"], entry["variables"])
        else:
            shape = resources.guessed_shape(self.files(entry))
        return resources.threads_for(self._fitting_cost(wildcards, shape, share), most=self._settings["threads"])


def _file_keys(entry: Entry, *more: str) -> list[str]:
    return [key for key in (*_FILE_KEYS, *more) if isinstance(entry.get(key), str)]


def _generated_cells(entry: Entry) -> int:
    return (entry["rows"] + entry["test_rows"]) * entry["variables"] if "generate" in entry else 0


def _find(name: str, folders: Sequence[Path]) -> str | None:
    named = [
        Path(folder).expanduser() for folder in os.environ.get("FOREST_DENSITY_DATA", "").split(os.pathsep) if folder
    ]
    inside = [inner for depth in ("*/", "*/*/") for folder in named for inner in sorted(folder.glob(depth))]
    paths = (folder / name for folder in (Path("resources"), *named, *inside, *folders))
    return next((path.as_posix() for path in paths if path.is_file()), None)
