import gymnasium as gym
import pytest

import ofi_baselines
import ofi_gym
from ofi_gym import Scenario, load_scenario

TEXT = '# mine\nname = "mine"\n\n[parameters]\nkappa = 5\nx0 = [1, 2]\n'


def problem_of(scenario, **keywords):
    return gym.make(load_scenario(scenario).env, scenario=scenario, **keywords).unwrapped.problem


def test_the_built_in_ones_differ_and_are_versioned():
    names = ofi_gym.scenario_names()
    assert len({problem_of(name) for name in names}) == len(names) >= 8
    assert all(load_scenario(name).name == name and load_scenario(name).version >= 1 for name in names)
    assert problem_of("paper") == ofi_gym.Problem()


def test_pausing_is_optimal_in_the_pause_scenario():
    problem = problem_of("pause")
    assert ofi_baselines.Hjb(problem).rate(problem.x0, problem.y0) == 0
    assert ofi_baselines.Dp(problem).rate(problem.x0, problem.y0) == 0


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_files_as_people_save_them(tmp_path, encoding, newline):
    path = tmp_path / "mine.toml"
    path.write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert problem_of(path, c=0.2) == ofi_gym.Problem(kappa=5, x0=(1, 2), c=0.2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT.replace("kappa", "kapa"), "'mine'.*Did you mean 'kappa'"),
        (TEXT.replace("parameters", "parameter"), "Did you mean 'parameters'"),
        ("kappa = 5", r"under \[parameters\]"),
        ("[parameters]\nkappa = 5,0", "line 2"),
        ("format = 2", "Upgrade"),
        ('name = "é"', "line 1.*UTF-8"),
        ("", "empty"),
    ],
)
def test_a_bad_file_names_the_cause(tmp_path, text, message):
    (tmp_path / "mine.toml").write_bytes(text.encode("cp1252"))
    with pytest.raises(ValueError, match=message):
        problem_of(tmp_path / "mine.toml")


def test_a_scenario_is_not_bent_to_another_environment():
    with pytest.raises(ValueError, match="written for OFIFixedHorizon-v0"):
        gym.make("OFIExecution-v0", scenario="deadline")


def test_saving_and_registering(tmp_path):
    scenario = Scenario("thin", "OFIFixedHorizon-v0", {"horizon": 2.0}, 'a "thin" market', version=3)
    scenario.save(tmp_path / "thin.toml", "two\nlines")
    assert load_scenario(tmp_path / "thin.toml") == scenario
    ofi_gym.register_scenario("Thin-v0", tmp_path / "thin.toml", kappa=2)
    (tmp_path / "thin.toml").unlink()
    problem = gym.make_vec("Thin-v0", 2, c=1).problem
    assert (problem.horizon, problem.kappa, problem.c) == (2, 2, 1)
