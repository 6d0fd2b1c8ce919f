import shutil

import pytest

import ofi_agents


def test_list(cli):
    assert set(cli("list", "--json").json) == {"environments", "scenarios", "baselines", "algorithms", "pretrained"}
    assert "OFIReplay-v0" in cli("list").out


def test_train_then_benchmark(cli, tmp_path):
    trained = cli(
        "train",
        "--scenario",
        "deadline",
        "--set",
        "x0=1,2",
        "--steps",
        4096,
        "--hp",
        "n_envs=64",
        "--grade-seconds",
        0,
        "--json",
    ).json
    assert trained["settings"]["keywords"]["x0"] == [1, 2]
    document = cli("benchmark", trained["run"], "--episodes", 100, "--out", "report", "--json").json
    assert document["env"] == "OFIFixedHorizon-v0"
    assert {score["name"]: score["kind"] for score in document["scores"]}["runs/ppo-0"] == "model-free agent"
    assert "Learning curve" in (tmp_path / "report" / "report.html").read_text()
    assert "--overwrite" in cli("benchmark", "--out", "report").err
    assert "time_left" in cli("benchmark", trained["run"], "--env", "OFIExecution-v0").err


def test_the_table_shows_a_name_as_it_is(cli):
    shutil.copytree(ofi_agents.load("pretrained-ppo").folder, "[red]:smile:")
    shown = cli("benchmark", "[red]:smile:", "vwap", "--episodes", 100).out
    assert "[red]:smile:" in shown and "regret" in shown and "riccati" not in shown


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("benchmark --set kapa=1", "Did you mean 'kappa'"),
        ("benchmark --set kappa", "name=value"),
        ("benchmark --set kappa=lots", "kappa must be"),
        ("benchmark --set dt=1e-12", "1e-06"),
        ("benchmark --set seed=1", "Unknown"),
        ("benchmark --assume kapa=1", "Did you mean"),
        ("benchmark --episodes 1000000000000", "limit of 10,000,000"),
        ("benchmark --env CartPole-v1", "Unknown environment"),
        ("benchmark --env OFIExecution-v9", "Did you mean"),
        ("benchmark --scenario papr", "Did you mean 'paper'"),
        ("benchmark --scenario gone.toml", "does not exist"),
        ("benchmark hbj", "Did you mean 'hjb'"),
        ("benchmark .", "not a run folder"),
        ("benchmark vwap:name=3", "Unknown option"),
        ("benchmark vwap vwap", "twice"),
        ("benchmark hjb --scenario deadline", "no deadline"),
        ("benchmark --set kappa=0 --set risk=none", "no finite optimal horizon"),
        ("benchmark --out file/report", "in the way"),
        ("benchmark --seed -1", "--seed"),
        ("train --algo ddpg", "Unknown algorithm"),
        ("train --out file", "file"),
        ("train --hp net_arch=wide", "net_arch"),
        ("sweep --algo ppo,nope", "Unknown algorithm"),
        ("sweep --hp nope=1", "Unknown hyperparameter"),
        ("sweep --seeds many", "--seeds"),
        ("sweep --seeds 1000000000", "limit of 10,000"),
        ("calibrate gone.csv", "does not exist"),
        ("calibrate file", "empty"),
        ("calibrate file --out market.csv", ".toml"),
    ],
)
def test_a_mistake_gets_a_message_and_a_failing_status(cli, tmp_path, arguments, message):
    (tmp_path / "file").touch()
    finished = cli(*arguments.split())
    assert finished.status != 0 and message in finished.err and finished.out == ""
