"""The arguments of the `forest-density` command."""

import argparse
from typing import Any

from forest_density import __version__
from forest_density.support.settings import DECLARATIONS

_EPILOG = """\
A message that names a setting, such as label_column, means the flag --label-column.
Exit codes: 0 done, 1 bad input or no room to write, 2 bad usage, 130 interrupted."""
_COMMON = ("transform", "variables", "top_variable", "covariates", "groups", "categorical", "regulators")
_OF_THE_PAPER = (
    "density",
    "selection",
    "max_tree_edges",
    "heldout_fraction",
    "mi_estimator",
    "grid_size",
    "bandwidth_scale",
)
_SHORT_FLAGS = {"n_resamples": "resamples", "n_jobs": "threads", "random_state": "seed"}
_FILE = "a table as text, xlsx, Parquet, R, h5ad or the like; a 10x folder; or a folder with a file for each sample"
_LISTS = {
    "variables": "NAME|FILE",
    "libraries": "PATTERN",
    "regulators": "NAME|FILE",
    "required": "FROM,TO|FILE",
    "forbidden": "FROM,TO|FILE",
    "tiers": "NAME,NAME|FILE",
    "bounds": "NAME=LOW:HIGH",
    "covariates": "NAME",
    "categorical": "NAME|auto",
}


def _label_column(text: str) -> str | bool:
    return {"true": True, "false": False}.get(text, text)


def _add_reading(parser: argparse.ArgumentParser, common: Any = None) -> None:
    """`common` is the group for the settings that most people need, if the command has one."""
    reading = parser.add_argument_group("reading (detected where the file leaves no doubt)")
    add = reading.add_argument
    many: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
    (common or reading).add_argument(
        "--orientation", choices=["samples_in_rows", "variables_in_rows"], help="set it if your genes are the rows"
    )
    add("--label-column", type=_label_column, metavar="NAME", help="labels the file's rows; 'false' for none")
    add("--annotation-columns", metavar="NAME", help="columns without data, or how many lead the file", **many)
    add("--columns", metavar="NAME", help="the columns with data: names, or patterns such as 'LFQ *'", **many)
    add("--drop", metavar="NAME", help="columns or variables to leave out", **many)
    add("--duplicates", choices=["error", "mean", "first"], default="error", help="for repeated names")
    add("--header", type=_label_column, choices=[True, False], metavar="true|false", help="is the first line names?")
    add("--skip-rows", type=int, default=0, metavar="N", help="lines to pass over at the top")
    add("--sep", metavar="CHAR", help="the separator; 'tab', or ' ' for runs of spaces")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, '.' or ','")
    add("--encoding", metavar="NAME", help="such as cp1252; UTF-8 and UTF-16 are detected")
    add("--missing", metavar="MARK", help="marks of a missing value, beside a blank and NA", **many)
    add("--item", metavar="NAME", help="the sheet, R object, array, layer, kind of feature, or files of a folder")
    add("--variable-names", metavar="NAME", help="the column of AnnData's var, or 'id' for 10x, that names the genes")
    add("--sample-sheet", metavar="FILE", help="a table of covariates, joined by the samples' labels")


def _add_fitting(parser: argparse.ArgumentParser) -> None:
    common = parser.add_argument_group("what most tables need")
    modules = parser.add_argument_group("what to find out about the modules")
    more = parser.add_argument_group("more about the table and the model")
    _add_reading(parser, common)
    paper = parser.add_argument_group("the paper's estimator (the default model needs none of these)")
    for name in dict.fromkeys([*_COMMON, *DECLARATIONS]):
        _add_setting(common if name in _COMMON else paper if name in _OF_THE_PAPER else more, name)
    add = modules.add_argument
    add(
        "--traits",
        nargs="+",
        action="extend",
        metavar="NAME|FILE",
        help="columns to test them against, or a sheet of such",
    )
    add("--compare", metavar="NAME", help="a column of two conditions; find the links that differ")
    add("--gene-sets", metavar="GMT", help="a file of gene sets, which name them")


def _add_setting(group: Any, name: str) -> None:
    """The flag of one argument of the estimator. Its value is kept under `setting_key(name)`."""
    declared, default = DECLARATIONS[name], DECLARATIONS[name]["default"]
    flags = [f"--{flag.replace('_', '-')}" for flag in dict.fromkeys([setting_key(name), name])]
    options: dict[str, Any] = {"help": declared["description"]}
    if name == "n_resamples":  # the estimator makes none unless asked; the command picks a number
        options["help"] += " (default: 20, or 5 on large tables)"
    elif default not in (None, []):
        options = {"default": default, "help": f"{declared['description']} (default: {default})"}
    if "enum" in declared:
        options["choices"] = declared["enum"]
    elif name in _LISTS:
        options |= {"nargs": "+", "action": "extend", "metavar": _LISTS[name]}
    elif name == "groups":
        options["metavar"] = "NAME"
    elif name == "below_detection":
        options |= {"nargs": "*", "metavar": "NAME", "help": declared["description"]}
    elif declared["type"] == "boolean":
        options["action"] = argparse.BooleanOptionalAction
    else:
        options |= {"type": float, "metavar": "X"} if declared["type"] == "number" else {"type": int, "metavar": "N"}
    group.add_argument(*flags, dest=setting_key(name), **options)


def setting_key(name: str) -> str:
    return _SHORT_FLAGS.get(name, name)


def build_parser() -> argparse.ArgumentParser:
    about = "Learn a density and its dependency graph from a table of measurements."
    look: dict[str, Any] = {"epilog": _EPILOG, "formatter_class": argparse.RawDescriptionHelpFormatter}
    parser = argparse.ArgumentParser("forest-density", description=about, **look)
    parser.add_argument("--version", action="version", version=f"forest-density {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, purpose in {
        "fit": "Fit a table, and write its edges, clusters, graph, picture and model.",
        "score": "Write the surprise and the log density of each row of a table.",
        "sample": "Draw new rows from a model.",
        "impute": "Fill the missing values of a table with their conditional means, or with several draws.",
        "init": "Lay out a Snakefile, configs and profiles for the workflow in a folder.",
    }.items():
        command = commands.add_parser(name, help=purpose, description=purpose, **look)
        add = command.add_argument
        add("--quiet", action="store_true", help="print only errors")
        if name == "init":
            add("folder", help="is made if need be; no file in it is overwritten")
            continue
        if name == "fit":
            add("--out", required=True, metavar="DIR", help="the folder for the results")
        else:
            add("model", help="a model file, or the folder that `fit` wrote")
            add("--out", metavar="CSV", help="default: standard output")
        if name == "sample":
            add("--seed", type=int, default=0, help="default: 0")
            add("-n", "--rows", "--n-samples", type=int, default=100, help="default: 100")
            add("--given", nargs="+", action="extend", default=[], metavar="NAME=VALUE", help="variables or covariates")
            continue
        add("file", help=_FILE)
        if name == "impute":
            add("--draws", type=int, metavar="N", help="write N multiple imputations, in the long form of R's mice")
        if name == "fit":
            command.usage = "%(prog)s FILE --out DIR [settings]"
            _add_fitting(command)
        else:
            _add_reading(command)
            _add_setting(command, "n_jobs")
    return parser
