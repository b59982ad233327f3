"""What was released keeps working, and what it stored keeps opening. The fixtures are never rewritten."""

import inspect
import io
import itertools
import json
from operator import attrgetter

import pandas as pd
import pytest
import released_models
from helpers import RELEASES, ROOT, assert_has_the_released_files

import forest_density
from forest_density.cli import main
from forest_density.cli.parser import build_parser, setting_key
from forest_density.columns.row_rules import breaks_a_rule
from forest_density.research.pipeline.schema import config_schema
from forest_density.support.settings import DECLARATIONS, Settings

SCORES_IN_FILE_UNITS = json.loads((ROOT / "tests/fixtures/command_scores_in_file_units.json").read_text())
# What was taken away on purpose, and the words by which the changelog names it.
BREAKS = {
    "load(raw)": "load(path, raw=True)",
    "ForestDensity.prepare": "prepare",
    "preparation_": "preparation_",
    "ForestDensity(transform=)": '`transform` defaults to `"auto"`',
    "--update": "init --update",
    "row_scores.csv": "lead with the `surprise`",
}


def test_the_changelog_names_each_break():
    assert [words for words in BREAKS.values() if words not in (ROOT / "CHANGELOG.md").read_text()] == []


def flags_of(command):
    commands = next(action for action in build_parser()._actions if action.dest == "command")
    return commands.choices[command]._option_string_actions


@pytest.fixture(params=RELEASES)
def released(request):
    return RELEASES[request.param]


@pytest.mark.parametrize(
    ("commit", "name"),
    [(commit, name) for commit in RELEASES for name in RELEASES[commit]["signatures"] if name not in BREAKS],
)
def test_arguments_keep_their_names_places_and_defaults(commit, name):
    released = RELEASES[commit]
    now = inspect.signature(attrgetter(name)(forest_density)).parameters
    kept = [each for each in released["signatures"][name] if f"{name}({each[0]})" not in BREAKS]
    for place, (argument, kind, default) in enumerate(kept):
        same_default = default in (None, repr(now[argument].default)) or f"{name}({argument}=)" in BREAKS
        assert now[argument].kind.name == kind and same_default
        assert kind == "KEYWORD_ONLY" or list(now)[place] == argument
    added = set(now) - {argument for argument, *_ in released["signatures"][name]}
    assert all(now[argument].default is not inspect.Parameter.empty for argument in added)


def test_fitted_attributes_stay(chain, released):
    model = forest_density.ForestDensity().fit(chain)
    assert [name for name in released["attributes"] if not hasattr(model, name) and name not in BREAKS] == []


def test_flags_and_their_choices_stay(released):
    for command, flags in released["flags"].items():
        for flag, choices in flags.items():
            assert flag in BREAKS or set(choices or ()) <= set(flags_of(command)[flag].choices or ())


def test_config_keys_stay(released):
    whole = config_schema()
    for key in released["config_keys"]:
        schema = whole
        for part in key.split("."):
            while "properties" not in schema:
                schema = schema.get("items") or schema["additionalProperties"]
            assert part in schema["properties"], key
            schema = schema["properties"][part]


def test_the_command_writes_the_released_files(chain, tmp_path, released):
    chain.to_csv(tmp_path / "in.csv", index=False)
    assert main(["fit", str(tmp_path / "in.csv"), "--out", str(tmp_path), "--resamples", "2"]) == 0
    assert_has_the_released_files(tmp_path, released["command_files"])
    assert set(released["command_record"]) <= set(json.loads((tmp_path / "run.json").read_text())["config"])


@pytest.mark.parametrize("model", sorted(ROOT.glob("tests/fixtures/command_v*.npz")), ids=lambda path: path.stem)
@pytest.mark.filterwarnings("ignore:A kernel density")
def test_a_model_from_a_released_command_gives_its_numbers(model, tmp_path):
    stored, table = json.loads(model.with_suffix(".json").read_text()), str(tmp_path / "new.csv")
    (tmp_path / "new.csv").write_text(stored["table"])
    runs = {"score": ["score", table], "impute": ["impute", table], "sample": ["sample", "-n", "3"]}
    if "given" in stored:
        runs |= {"sample": ["sample", "-n", "12"], "sample_given": ["sample", "-n", "3", "--given", stored["given"]]}
    forest_density.load(model).save(tmp_path / "saved_again.npz")
    for (name, (command, *rest)), path in itertools.product(runs.items(), (model, tmp_path / "saved_again.npz")):
        assert main([command, str(path), *rest, "--out", str(tmp_path / "out.csv")]) == 0
        expected = pd.read_csv(io.StringIO(stored[name]))
        if name == "score":  # the releases' command left out the slope of a transform; their `load(raw=True)` did not
            expected["log_density"] = SCORES_IN_FILE_UNITS[model.stem]
        pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "out.csv")[list(expected)], expected, rtol=1e-7, obj=name)


@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("tests/fixtures/models_*/*.npz")), ids=lambda path: f"{path.parent.name}/{path.stem}"
)
@pytest.mark.parametrize("saved_again", [False, True])
@pytest.mark.filterwarnings("ignore:A kernel density")
def test_a_released_model_says_all_that_it_said(path, saved_again, tmp_path):
    stored, model = json.loads(path.with_suffix(".json").read_text()), forest_density.load(path)
    if saved_again:
        model.save(tmp_path / "again.npz")
        model = forest_density.load(tmp_path / "again.npz")
    questions = released_models.answers(model, released_models.new_rows(stored))
    for name, expected in stored["answers"].items():
        found = pd.DataFrame(json.loads(json.dumps(released_models.as_lists(questions[name]()))))
        if (path.stem, name) == ("log_ratio", "surprises"):  # 77be27a showed a share of zero as a gap
            expected = pd.DataFrame(expected).fillna({"value": 0.0})
        if name.startswith(("draws", "imputations")) and (rules := model._fitted.schema.rules):  # which those now keep
            assert found.shape == pd.DataFrame(expected).shape and not breaks_a_rule(rules, found).any()
            continue
        if name == "ranking" and model.density != "copula" and "77be27a" in path.parent.name:
            # Such a file holds its rows and no ranking, so today's search makes one.
            pairs = [set(zip(each["source"][:3], each["target"][:3], strict=True)) for each in (found, expected)]
            assert len(found) == len(expected["source"]) and len(pairs[0] & pairs[1]) >= 2
            continue
        # A later release may add columns. Surprises are summed in single precision.
        pd.testing.assert_frame_equal(found[list(expected)], pd.DataFrame(expected), rtol=1e-6, atol=1e-5, obj=name)


def test_each_setting_is_an_argument_a_flag_and_a_config_key():
    assert Settings(**forest_density.ForestDensity().get_params()) == Settings()
    keys = config_schema()["properties"]
    for name in DECLARATIONS:
        assert f"--{name.replace('_', '-')}" in flags_of("fit")
        assert (
            setting_key(name) in keys or name in keys["model"]["properties"] | keys["datasets"]["items"]["properties"]
        )
