"""What was released keeps working, and what it stored keeps opening. The fixtures are never rewritten."""

import inspect
import io
import json
from operator import attrgetter

import numpy as np
import pandas as pd
import pytest
from helpers import RELEASED, ROOT, assert_has_the_released_files

import forest_density
from forest_density.cli import main
from forest_density.cli.parser import build_parser
from forest_density.model.settings import DECLARATIONS, DEFAULTS
from forest_density.research.pipeline.schema import config_schema


def flags_of(command):
    commands = next(action for action in build_parser()._actions if action.dest == "command")
    return commands.choices[command]._option_string_actions


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_arguments_keep_their_names_places_and_defaults(name):
    now = inspect.signature(attrgetter(name)(forest_density)).parameters
    for place, (argument, kind, default) in enumerate(RELEASED["signatures"][name]):
        assert now[argument].kind.name == kind and default in (None, repr(now[argument].default))
        assert kind == "KEYWORD_ONLY" or list(now)[place] == argument
    added = set(now) - {argument for argument, *_ in RELEASED["signatures"][name]}
    assert all(now[argument].default is not inspect.Parameter.empty for argument in added)


def test_fitted_attributes_stay(chain):
    model = forest_density.ForestDensity().fit(chain)
    assert [name for name in RELEASED["attributes"] if not hasattr(model, name)] == []


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_flags_and_their_choices_stay(command):
    for flag, choices in RELEASED["flags"][command].items():
        assert set(choices or ()) <= set(flags_of(command)[flag].choices or ())


def test_config_keys_stay():
    whole = config_schema()
    for key in RELEASED["config_keys"]:
        schema = whole
        for part in key.split("."):
            while "properties" not in schema:
                schema = schema.get("items") or schema["additionalProperties"]
            assert part in schema["properties"], key
            schema = schema["properties"][part]


def test_the_command_writes_the_released_files(chain, tmp_path):
    chain.to_csv(tmp_path / "in.csv", index=False)
    assert main(["fit", str(tmp_path / "in.csv"), "--out", str(tmp_path), "--resamples", "2"]) == 0
    assert_has_the_released_files(tmp_path, RELEASED["command_files"])
    assert set(RELEASED["command_record"]) <= set(json.loads((tmp_path / "run.json").read_text())["config"])


@pytest.mark.parametrize("command", ["score", "impute", "sample"])
def test_a_released_model_with_a_transform_gives_its_numbers(command, tmp_path):
    model = ROOT / "tests/fixtures/command_v1_log.npz"
    stored = json.loads(model.with_suffix(".json").read_text())
    (tmp_path / "new.csv").write_text(stored["table"])
    given = ["-n", "3"] if command == "sample" else [str(tmp_path / "new.csv")]
    assert main([command, str(model), *given, "--out", str(tmp_path / "out.csv")]) == 0
    expected = pd.read_csv(io.StringIO(stored[command]))
    np.testing.assert_allclose(pd.read_csv(tmp_path / "out.csv")[list(expected)], expected, rtol=1e-7)


def test_each_setting_is_an_argument_a_flag_and_a_config_key():
    assert forest_density.ForestDensity().get_params() == DEFAULTS
    keys = config_schema()["properties"]
    for name, declared in DECLARATIONS.items():
        assert f"--{name.replace('_', '-')}" in flags_of("fit")
        assert name in keys["model"]["properties"] if declared.in_model else (declared.short_flag or name) in keys
