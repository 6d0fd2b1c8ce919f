import json
import shutil

import numpy as np
import pytest
from torch.nn.utils import parameters_to_vector

import ofi_agents
import ofi_baselines
import ofi_gym
from helpers import IDS, make, raw, without_warnings
from learning import poor_vwap
from ofi_agents import load, train
from ofi_agents.learners.sb3_parts import parts_of
from ofi_agents.training import prepare

TINY = {"steps": 4096, "n_envs": 64}
OFF_POLICY = TINY | {"learning_starts": 256, "buffer_size": 4096, "batch_size": 64}
SMALL = dict.fromkeys(["ppo", "a2c", "backprop", "paired"], TINY) | dict.fromkeys(["sac", "td3", "dqn"], OFF_POLICY)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return train("ppo", tmp_path_factory.mktemp("run"), hyperparameters=TINY, seed=3, kappa=5)


@pytest.fixture
def copied(run, tmp_path):
    return shutil.copytree(run.folder, tmp_path / "copy")


@pytest.mark.parametrize(("algo", "more"), [*((algo, {}) for algo in SMALL), ("sac", {"use_sde": True})])
def test_plain_weights_act_like_the_trained_model(algo, more, tmp_path):
    run = train(algo, tmp_path, hyperparameters=SMALL[algo] | more)
    observations = np.random.default_rng(0).uniform(-2, 2, (200, 2)).astype(np.float32)
    assert run.model_free == (algo != "backprop") == run.record["model_free"]
    assert run.predict(observations[0])[0] in run.make_env().action_space
    assert run.shared_noise == (algo == "paired") == ("shared noise" in run.label)
    if algo not in ("backprop", "paired"):
        assert run.predict(observations)[0] == pytest.approx(
            run.model.predict(observations, deterministic=True)[0], abs=1e-5
        )


@pytest.mark.slow
@pytest.mark.parametrize("env_id", IDS)
def test_ppo_learns_on_every_environment(env_id, tmp_path):
    keywords = poor_vwap(env_id)
    env, settings = make(env_id, **keywords), {"n_envs": 128, "n_steps": 32, "batch_size": 512}
    untrained, trained = (
        train("ppo", tmp_path / str(steps), env_id, hyperparameters=settings | {"steps": steps}, **keywords)
        for steps in (1, 250_000)
    )
    assert ofi_gym.evaluate(trained, env, 3000).mean < ofi_gym.evaluate(untrained, env, 3000).mean


def test_the_critic_alone_takes_its_rate_factor(tmp_path):
    def moved(factor):
        settings = {"steps": 1, "n_envs": 8, "batch_size": 256, "optimizer": "soap", "final_learning_rate": 3e-3}
        run = train("ppo", tmp_path / str(factor), hyperparameters=settings | {"critic_rate_factor": factor})
        return [net.bias.item() for net in (run.model.policy.action_net, run.model.policy.value_net)]

    (actor, critic), faster = moved(1), moved(10)
    assert actor and critic and faster == pytest.approx([actor, 10 * critic])


@pytest.mark.parametrize("algo", ["sac", "td3", "dqn", "a2c", "recurrent-ppo"])
def test_a_policy_starts_at_the_middle_action_and_waits_for_its_critic(algo, tmp_path):
    def parts(rate):
        # The run is one rollout and one update, which is at the final rate.
        settings = {"steps": 1, "n_envs": 16, "warm_up": 0.5, "final_learning_rate": rate}
        settings |= {"buffer_size": 64, "batch_size": 16} if algo in ("sac", "td3", "dqn") else {}
        run = train(algo, tmp_path / str(rate), "OFIFixedHorizon-v0", hyperparameters=settings)
        assert np.abs(run.predict(np.random.default_rng(0).uniform(-1, 1, (50, 3)))[0]).max() < 0.05
        actor, (critic,), _ = parts_of(run.model.policy, algo)
        return [parameters_to_vector(each.parameters()) for each in (actor, critic)]

    (first_actor, first_critic), (actor, critic) = parts(0.0), parts(0.1)
    assert actor.equal(first_actor) and not critic.equal(first_critic)


@pytest.mark.slow
def test_the_model_based_agent_learns_fast(tmp_path):
    run = train("backprop", tmp_path, hyperparameters={"steps": 800_000, "n_envs": 256})
    assert ofi_baselines.grade(run, make(), 2000).share < 0.0123, "it should beat receding-vwap"


def test_a_run_holds_what_made_it(run):
    again = load(run.folder)
    assert (again.settings.seed, again.settings.keywords) == (3, {"kappa": 5})
    assert again.make_env().unwrapped.problem.kappa == 5
    assert again.record["reward_scale"] > 0 and {"torch", "ofi-gym"} <= again.record["versions"].keys()
    assert list((run.folder / "tensorboard").glob("events.*"))
    same = [ofi_gym.evaluate(again.on(env), env, 20).costs for env in (make(kappa=5), raw(kappa=5))]
    assert same[0] == pytest.approx(same[1], rel=1e-4)


@pytest.mark.parametrize("algo", ["ppo", "paired", "backprop"])
def test_training_builds_its_environment_once(algo, tmp_path, monkeypatch):
    built, build = [], ofi_gym.Codec.__init__
    monkeypatch.setattr(ofi_gym.Codec, "__init__", lambda *given, **named: built.append(build(*given, **named)))
    monkeypatch.setattr(ofi_agents.runs, "load", lambda folder: None)
    train(algo, tmp_path, hyperparameters={"steps": 1, "n_envs": 64})
    assert len(built) == 1


def test_a_seed_gives_one_result(run, tmp_path):
    same, other = (train("ppo", tmp_path / str(seed), hyperparameters=TINY, seed=seed, kappa=5) for seed in (3, 4))
    assert np.array_equal(same.network.weights[0], run.network.weights[0])
    assert not np.array_equal(other.network.weights[0], run.network.weights[0])


@pytest.mark.parametrize(
    ("algo", "more"),
    [
        ("ppo", {}),
        ("ppo", {"shared_noise": 4, "n_envs": 8}),
        ("td3", {}),
        ("dqn", {"train_freq": 8}),
        ("backprop", {}),
        ("recurrent-ppo", {"history": 2, "optimizer": "soap"}),
    ],
)
def test_an_interrupted_run_resumes(algo, more, tmp_path):
    def interrupt(done, total, cost):
        if done > total / 2:
            raise KeyboardInterrupt

    options = {
        "hyperparameters": SMALL.get(algo, TINY) | more | {"steps": 20_000},
        "checkpoint_seconds": 0 if algo not in ("td3", "dqn") else 0.05,
    }
    with pytest.raises(KeyboardInterrupt):
        train(algo, tmp_path, on_progress=interrupt, **options)
    with pytest.raises(ValueError, match="--resume"):
        load(tmp_path)
    with pytest.raises(ValueError, match="seed was 0, and is now 1"):
        train(algo, tmp_path, resume=True, seed=1, **options)
    reached = []
    run = train(algo, tmp_path, resume=True, on_progress=lambda done, *_: reached.append(done), **options)
    assert reached[0] > 2000 and run.record["steps"] >= 20_000
    assert not (tmp_path / "checkpoint.zip").exists()
    if algo in ("td3", "dqn"):
        assert run.model.replay_buffer.n_steps == run.settings.hyperparameters["n_steps"] > 1


def test_nothing_is_overwritten_unasked(copied, tmp_path):
    def fail(*_):
        raise KeyboardInterrupt

    with pytest.raises(FileExistsError, match="--overwrite"):
        train("ppo", copied, hyperparameters=TINY)
    with pytest.raises(KeyboardInterrupt):
        train("a2c", copied, hyperparameters=TINY, overwrite=True, on_progress=fail)
    assert load(copied).settings.seed == 3
    (copied / "notes.txt").write_text("mine")
    assert not train("backprop", copied, hyperparameters=TINY, overwrite=True).model_free
    assert (copied / "notes.txt").exists() and not (copied / "model.zip").exists()
    with pytest.raises(FileExistsError, match="no run"):
        train("ppo", tmp_path, hyperparameters=TINY, overwrite=True)


@pytest.mark.parametrize("name", ["run.json", "policy.npz", "model.zip"])
@pytest.mark.parametrize("damage", [lambda path: path.unlink(), lambda path: path.write_bytes(path.read_bytes()[:99])])
def test_damage_is_named(copied, name, damage):
    damage(copied / name)
    with pytest.raises((ValueError, FileNotFoundError), match=name):
        load(copied)


def test_a_later_format_is_refused(copied):
    (copied / "run.json").write_text(json.dumps({"format": 99}))
    with pytest.raises(ValueError, match="Upgrade"):
        load(copied)


def test_own_functions_are_asked_for_again(tmp_path):
    run = train("ppo", tmp_path, hyperparameters=TINY, risk=np.sqrt)
    with pytest.raises(ValueError, match="its own risk"):
        run.make_env()
    assert run.make_env(risk=np.sqrt).unwrapped.codec.to_record() == run.codec.to_record()


@pytest.mark.parametrize(
    ("algo", "env", "hyperparameters", "message"),
    [
        ("pp0", None, {}, "Did you mean 'ppo'"),
        ("ppo", None, {"learning_rat": 1}, "Did you mean 'learning_rate'"),
        ("ppo", None, {"steps": 10**12}, "limit"),
        ("ppo", None, {"n_steps": 10**9}, "limit"),
        ("ppo", None, {"batch_size": 1}, "batch_size"),
        ("ppo", None, {"gamma": "high"}, "gamma"),
        ("ppo", None, {"history": -1}, "history"),
        ("ppo", None, {"lstm_hidden_size": 8}, "Unknown hyperparameter"),
        ("recurrent-ppo", None, {"policy_kwargs": {"lstm_kwargs": {"bias": False}}}, "plain weights"),
        ("ppo", None, {"optimizer": "sope"}, "Did you mean 'soap'"),
        ("paired", None, {"n_envs": 7}, "even"),
        ("paired", None, {"net_arch": [8000]}, "limit of 5,000"),
        ("paired", None, {"sd": 0}, "sd"),
        ("paired", "OFIExecutionDiscrete-v0", {"switch": True}, "continuous"),
        ("paired", None, {"experts": 2, "waves": 8}, "experts and fourier_features"),
        ("paired", None, {"waves": 8, "frequencies": [1, 2, 3]}, "observation's 2 entries"),
        ("sac", None, {"waves": 8}, "fourier_features are for"),
        ("sac", None, {"warm_up": 0.9}, "warm_up"),
        ("dqn", "OFIPortfolio-v0", {}, "one action on a grid"),
        ("dqn", "OFIFixedHorizon-v0", {"n_rates": 1}, "n_rates"),
        ("sac", "OFIExecutionDiscrete-v0", {}, "continuous"),
        ("backprop", "OFIPriceRisk-v0", {}, "differentiable simulator covers"),
    ],
)
def test_bad_settings_leave_nothing_behind(algo, env, hyperparameters, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        train(algo, tmp_path, env, hyperparameters=hyperparameters)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("algo", "env", "hyperparameters", "message"),
    [
        ("ppo", None, {"frequencies": 3.0}, "frequencies .* fourier_features is 0"),
        ("paired", "OFIParticipation-v0", {"waves": 0, "frequencies": 3.0}, "frequencies .* fourier_features is 0"),
        ("paired", None, {"squash": True, "pull": 0.1}, "pull .* squash"),
        ("paired", "OFIExecutionDiscrete-v0", {"sd": 0.01}, "sd .* on this grid"),
        ("ppo", "OFIExecutionDiscrete-v0", {"log_std_init": -1}, "log_std_init .* not continuous"),
        ("sac", None, {"sde_sample_freq": 4}, "sde_sample_freq .* use_sde is off"),
        ("ppo", None, {"optimizer": "adam", "critic_rate_factor": 5}, "critic_rate_factor .* optimizer=soap"),
        ("dqn", None, {"n_rates": 5}, "n_rates .* environment sets"),
        ("sac", None, {"ent_coef": 0.1, "target_entropy": -2}, "target_entropy .* ent_coef is fixed"),
        ("a2c", None, {"optimizer": "soap", "use_rms_prop": True}, "use_rms_prop .* soap"),
        ("ppo", None, {"net_arch": [4], "policy_kwargs": {"net_arch": [8]}}, "net_arch .* policy_kwargs"),
    ],
)
def test_a_hyperparameter_that_has_no_effect_is_named(algo, env, hyperparameters, message):
    with pytest.warns(UserWarning, match=message):
        prepare(algo, env, {}, hyperparameters, 0)


def test_what_only_the_preset_sets_is_not_warned_of():
    without_warnings(lambda: prepare("ppo", "OFIParticipation-v0", {}, {"waves": 0}, 0))


def test_the_shipped_policy_beats_the_papers_best_approximation():
    env = make()
    shipped = ofi_baselines.grade(ofi_agents.load("pretrained-ppo"), env, 5000, seed=11)
    assert shipped.interval[1] < ofi_baselines.grade(ofi_baselines.make("receding-riccati", env), env, 5000).interval[0]
