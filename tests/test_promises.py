"""What was released keeps working, and what it stored keeps opening. The fixtures are never rewritten."""

import inspect
import io
import json
from dataclasses import replace
from operator import attrgetter

import numpy as np
import pandas as pd
import pytest
import released_models
from helpers import RELEASES, ROOT, assert_has_the_released_files
from released_models import GAP_NATS, IMPUTED_SPREADS

import forest_density
from forest_density.cli import main
from forest_density.cli.parser import build_parser, setting_key
from forest_density.columns.row_rules import breaks_a_rule
from forest_density.research.pipeline.schema import config_schema
from forest_density.support.settings import DECLARATIONS, Settings

FIXTURES = ROOT / "tests/fixtures"
SCORES_IN_FILE_UNITS = json.loads((FIXTURES / "command_scores_in_file_units.json").read_text())
DRAWS = json.loads((FIXTURES / "draws_of_released_models.json").read_text())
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


def assert_scores_agree(found, expected, has_gaps):
    """Surprises are summed in single precision."""
    found, expected, has_gaps = map(np.ravel, (found, expected, has_gaps))
    np.testing.assert_allclose(found[~has_gaps], expected[~has_gaps], rtol=1e-7, atol=1e-5)
    np.testing.assert_allclose(found[has_gaps], expected[has_gaps], atol=GAP_NATS)


def assert_imputations_agree(found, expected, holed, spreads):
    assert list(found) == list(expected)
    for name in expected:
        if name not in spreads:
            assert found[name].fillna("").tolist() == expected[name].fillna("").tolist(), name
            continue
        allowed = IMPUTED_SPREADS * spreads[name] * holed[name].isna() + 1e-7 * expected[name].abs()
        assert found[name].isna().equals(expected[name].isna()), name
        assert not ((found[name].astype(float) - expected[name].astype(float)).abs() > allowed).any(), name


def assert_explanations_agree(found, expected, has_gaps, spreads):
    """Suspects are now ranked in closed form, and most expected values are those of a linear network. So a close call
    may go the other way, and an expected value moves by more than an imputed one."""
    assert_scores_agree(found["surprise"], expected["surprise"], has_gaps)
    same = found["variable"] == expected["variable"]
    assert same.mean() > 0.6
    for new, old in zip(found[same].itertuples(), expected[same].itertuples(), strict=True):
        if old.variable in spreads:
            assert float(new.value) == pytest.approx(float(old.value), nan_ok=True)
            assert float(new.expected) == pytest.approx(float(old.expected), abs=0.5 * spreads[old.variable])
        else:
            assert (new.value, new.expected) == (old.value, old.expected)


def spreads_of(model):
    return pd.DataFrame(model.sample(200, random_state=0)).select_dtypes(["number", "bool"]).astype(float).std()


def without_rules(model):
    fitted = model._fitted
    return forest_density.ForestDensity()._set_fitted(replace(fitted, schema=replace(fitted.schema, rules=[])))


@pytest.mark.parametrize("model", sorted(FIXTURES.glob("command_v*.npz")), ids=lambda path: path.stem)
@pytest.mark.filterwarnings("ignore:A kernel density")
def test_a_model_from_a_released_command_gives_its_numbers(model, tmp_path):
    stored, table = json.loads(model.with_suffix(".json").read_text()), str(tmp_path / "new.csv")
    (tmp_path / "new.csv").write_text(stored["table"])
    runs = {"score": ["score", table], "impute": ["impute", table], "sample": ["sample", "-n", "3"]}
    if "given" in stored:
        runs |= {"sample": ["sample", "-n", "12"], "sample_given": ["sample", "-n", "3", "--given", stored["given"]]}
    (opened := forest_density.load(model)).save(tmp_path / "saved_again.npz")
    holed, spreads = pd.read_csv(table), spreads_of(opened)
    has_gaps = holed.dropna(axis=1, how="all").isna().any(axis=1)
    for name, (command, *rest) in runs.items():
        for path, out in ((model, "out.csv"), (tmp_path / "saved_again.npz", "again.csv")):
            assert main([command, str(path), *rest, "--out", str(tmp_path / out)]) == 0
        assert (tmp_path / "out.csv").read_text() == (tmp_path / "again.csv").read_text()
        found, expected = pd.read_csv(tmp_path / "out.csv"), pd.read_csv(io.StringIO(stored[name]))
        if name == "score":  # the releases' command left out the slope of a transform; their `load(raw=True)` did not
            assert_scores_agree(found["log_density"], SCORES_IN_FILE_UNITS[model.stem], has_gaps)
            assert "values" not in expected or found["values"].equals(expected["values"])
            if "surprise" in expected:
                assert_explanations_agree(found, expected, has_gaps, spreads)
        elif name == "impute":
            assert_imputations_agree(found[list(expected)], expected, holed, spreads)
        else:
            pd.testing.assert_frame_equal(found.isna(), expected.isna())
            assert found.dtypes.equals(expected.dtypes)


@pytest.mark.parametrize(
    "path", sorted(FIXTURES.glob("models_*/*.npz")), ids=lambda path: f"{path.parent.name}/{path.stem}"
)
@pytest.mark.parametrize("saved_again", [False, True])
@pytest.mark.filterwarnings("ignore:A kernel density")
def test_a_released_model_says_all_that_it_said(path, saved_again, tmp_path):
    stored, model = json.loads(path.with_suffix(".json").read_text()), forest_density.load(path)
    if saved_again:
        model.save(tmp_path / "again.npz")
        model = forest_density.load(tmp_path / "again.npz")
    new = released_models.new_rows(stored)
    questions, rules = released_models.answers(model, new), model._fitted.schema.rules
    holed = pd.DataFrame(released_models.with_gaps(model, new))
    has_gaps = holed[list(model.to_networkx())].dropna(axis=1, how="all").isna().any(axis=1)
    spreads = spreads_of(model) if model.density == "copula" else None
    for name, answer in stored["answers"].items():
        found = pd.DataFrame(json.loads(json.dumps(released_models.as_lists(questions[name]()))))
        expected = pd.DataFrame(answer)
        if name.startswith(("draws", "imputations")):
            assert found.shape == expected.shape and not breaks_a_rule(rules, found).any()
        if name.startswith("draws") and model.density == "copula":  # their distribution has a test of its own
            pd.testing.assert_frame_equal(found.isna(), expected.isna())
            assert found.dtypes.equals(expected.dtypes)
        elif name == "scores_with_gaps":
            assert_scores_agree(found, expected, has_gaps)
        elif name == "imputations":  # which did not keep the rules
            found = released_models.answers(without_rules(model), new)[name]()
            assert_imputations_agree(found, expected.set_axis(found.columns, axis=1), holed, spreads)
        elif name == "surprises":  # 77be27a showed a share of zero as a gap
            expected = expected.fillna({"value": 0.0}) if path.stem == "log_ratio" else expected
            assert_explanations_agree(found, expected, has_gaps, spreads)
        elif name == "ranking" and model.density != "copula" and "77be27a" in path.parent.name:
            # Such a file holds its rows and no ranking, so today's search makes one.
            pairs = [set(zip(each["source"][:3], each["target"][:3], strict=True)) for each in (found, expected)]
            assert len(found) == len(expected) and len(pairs[0] & pairs[1]) >= 2
        else:  # a later release may add columns
            pd.testing.assert_frame_equal(found[list(expected)], expected, rtol=1e-6, atol=1e-5, obj=name)


@pytest.mark.parametrize("frozen", DRAWS, ids=lambda frozen: frozen["model"] + " given" * bool(frozen["given"]))
@pytest.mark.filterwarnings("ignore:Most of the genes that give")
def test_a_released_model_draws_from_the_distribution_that_it_had(frozen):
    """Draws that lost their dependence, or ignored what is given, would score lower."""
    scores = released_models.scores_of_draws(
        forest_density.load(FIXTURES / frozen["model"]), dict(frozen["given"]), 400
    )
    error = frozen["deviation"] * np.sqrt(1 / frozen["count"] + 1 / len(scores))
    assert scores.mean() == pytest.approx(frozen["mean"], abs=4 * error)


def test_each_setting_is_an_argument_a_flag_and_a_config_key():
    assert Settings(**forest_density.ForestDensity().get_params()) == Settings()
    keys = config_schema()["properties"]
    for name in DECLARATIONS:
        assert f"--{name.replace('_', '-')}" in flags_of("fit")
        assert (
            setting_key(name) in keys or name in keys["model"]["properties"] | keys["datasets"]["items"]["properties"]
        )
