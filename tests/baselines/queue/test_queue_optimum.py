import functools
import itertools
import pickle

import numpy as np
import pytest

import ofi_baselines
import ofi_bench
import ofi_gym
from helpers import assert_mean, make, make_vec, raw
from ofi_baselines import NoSolution
from ofi_bench.pages.benchmark import policy_and_regret
from ofi_gym.problems.queue.problem import Queue, State

QUEUE, NAMES = "OFIQueue-v0", ("dp", "passive", "vwap")


def random_book(seed):
    """`events` keeps to two values, since each one compiles anew."""
    generator = np.random.default_rng(seed)
    ranges = {"x0": (1, 5), "steps": (2, 9), "depth": (2, 6), "memory": (1, 4), "leakage": (0, 3)}
    counts = {name: int(generator.integers(*ends)) for name, ends in ranges.items()}
    market, limit, cancel, fade, _ = generator.dirichlet([3, 2, 2, 1, 1])
    chances = {"market": market / 2, "limit": limit / 2, "cancel": cancel / 2 / counts["depth"], "fade": fade}
    return (
        counts | chances | {"events": (1, 5)[seed % 2], "excitation": generator.random(), "sweep": generator.random()}
    )


def plain_optimum(x0, steps, events, depth, memory, market, limit, cancel, fade, excitation, leakage, sweep):
    """The model once more, as a recursion that shares no code with the environment or the solver."""
    short, long = range(1, depth // 2 + 1), range(depth // 2 + 1, depth + 1)

    @functools.cache
    def value(x, b, a, ahead, y, steps_left, draws):
        def then(x=x, b=b, a=a, ahead=ahead, y=y, steps_left=steps_left, draws=draws - 1):
            return value(x, min(b, depth), min(a, depth), ahead, max(-memory, min(y, memory)), steps_left, draws)

        if x == 0:
            return 0.0
        if b == 0:
            return x + np.mean([then(b=b, a=a, ahead=-1, draws=draws) for b in long for a in short])
        if a == 0 and ahead == 0:
            return -0.5 + then(x=x - 1, ahead=-1, draws=draws)
        if a == 0:
            return -x + np.mean([then(b=b, a=a, draws=draws) for b in short for a in long])
        if draws == 0 and steps_left == 0:
            return x / 2 + sweep * x * (x - 1) / 2
        if draws == 0:
            decided = functools.partial(then, steps_left=steps_left - 1, draws=events)
            take = 0.5 + decided(x=x - 1, b=b - 1, y=y - leakage)
            return min(decided(ahead=-1), decided(ahead=a if ahead < 0 else ahead), take)
        tilt, front = excitation * y / memory, max(ahead, 0)
        bought = then(x=x - 1, ahead=-1, y=y + 1) - 0.5 if ahead == 0 else then(a=a - 1, ahead=front - 1, y=y + 1)
        table = [
            (market * (1 + tilt), bought),
            (market * (1 - tilt), then(b=b - 1, y=y - 1)),
            (limit, then(b=b + 1)),
            (limit, then(a=a + 1)),
            (cancel * b, then(b=b - 1)),
            (cancel * front, front and then(a=a - 1, ahead=ahead - 1)),
            (cancel * (a - front), a > front and then(a=a - 1)),
            (fade * abs(y) / memory, then(y=y - (y > 0) + (y < 0))),
        ]
        return then() + sum(probability * (after - then()) for probability, after in table)

    return np.mean([value(x0, b, a, -1, 0, steps, 0) for b, a in itertools.product(range(1, depth + 1), repeat=2)])


@pytest.mark.parametrize(
    ("keywords", "costs"),
    [
        ({}, (0.383274, 1.112167, 3.575031)),
        ({"x0": 1}, (-0.265202, -0.028347, 0.5)),
        ({"x0": 8}, (3.795149, 7.190931, 10.592331)),
        ({"excitation": 0}, (-0.308132, -0.137551, 2.644592)),
        ({"leakage": 0}, (0.349666, 1.112167, 2.633426)),
    ],
)
def test_the_reference_values(keywords, costs):
    env = make(QUEUE, **keywords)
    found = [ofi_baselines.make(name, env).expected_cost(keywords.get("x0", 4), 0) for name in NAMES]
    assert found == pytest.approx(costs, abs=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_a_plain_recursion_gives_the_same_optimum(seed):
    keywords = random_book(seed) | {"steps": 3, "events": 2}
    dp = ofi_baselines.make("dp", ofi_gym.Codec(Queue(**keywords)))
    assert dp.expected_cost(keywords["x0"], 0) == pytest.approx(plain_optimum(**keywords), abs=1e-12)


@pytest.mark.parametrize("seed", range(8))
def test_simulation_agrees_with_the_solver_on_random_parameters(seed):
    keywords = random_book(seed)
    env = make(QUEUE, **keywords)
    policies = [ofi_baselines.make(name, env) for name in NAMES]
    exact = [policy.expected_cost(keywords["x0"], 0) for policy in policies]
    for policy, cost in zip(policies, exact, strict=True):
        grade = ofi_baselines.grade(policy, env, 20_000, seed)
        assert grade.optimum == pytest.approx(exact[0], abs=1e-12)
        assert_mean(grade.evaluation.costs, cost, 1e-12)
        assert_mean(grade.regrets, cost - exact[0], 1e-10)


def test_the_regret_of_any_policy_is_its_cost_above_the_optimum():
    env, generator = make(QUEUE), np.random.default_rng(0)
    grade = ofi_baselines.grade(lambda seen: generator.choice(3, len(seen), p=(0.2, 0.75, 0.05)), env, 20_000)
    assert_mean(grade.evaluation.costs - grade.regrets, 0.383274)
    assert grade.regrets.min() >= 0 and 0 < grade.score < 1
    assert sum(grade.map.by_choice.values()) == pytest.approx(grade.map.too_fast + grade.map.too_slow)
    assert sum(grade.map.by_choice.values()).sum() == pytest.approx(grade.regret)
    assert sum(grade.evaluation.parts.values()) == pytest.approx(grade.evaluation.costs)


def test_regret_falls_on_the_choice_and_the_queues_where_it_arises():
    def hasty(observations):
        return np.where((observations[:, 1] == 7) & (observations[:, 2] == 2), 2, dp.predict(observations)[0])

    env = raw(QUEUE)
    dp = ofi_baselines.make("dp", env)
    grade = ofi_baselines.grade(hasty, env, 500)
    assert grade.regret > 0.01
    assert (grade.map.by_choice["take"][6, 1], grade.map.too_fast[6, 1]) == pytest.approx((grade.regret,) * 2)


def test_dp_acts_in_both_forms_and_after_the_end():
    policy = pickle.loads(pickle.dumps(ofi_baselines.make("dp", make(QUEUE))))
    assert np.array_equal(*(ofi_gym.evaluate(policy, env, 300).costs for env in (make(QUEUE), raw(QUEUE))))
    envs = make_vec(QUEUE, 50)
    observations = envs.reset(seed=0)[0]
    for _ in range(45):
        actions = policy.predict(observations)[0]
        assert actions in envs.action_space
        observations = envs.step(actions)[0]


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"depth": 100, "cancel": 0}, "books.*limit is 3,000,000"),
        ({"steps": 10_000}, "states.*limit is 100,000,000"),
        ({"steps": 5000, "events": 100}, "updates.*limit is 5,000,000,000"),
        ({"x0": 10_000, "depth": 1000, "memory": 1000, "cancel": 0}, "too large"),
    ],
)
def test_a_state_space_past_the_limit_is_refused(keywords, cause):
    codec = ofi_gym.Codec(Queue(**keywords))
    with pytest.raises(NoSolution, match=cause):
        ofi_baselines.make("dp", codec)
    assert ofi_baselines.make("passive", codec).predict(codec.observation(b=1, a=1))[0] == 1


@pytest.mark.parametrize("state", [(5, 1, 1, -1, 0, 1), (1, 1, 2, 3, 0, 1), (1, 1, 1, -1, 0.5, 1), (1, 1, 1, -1, 0, 0)])
def test_a_state_that_was_not_solved_is_refused(state):
    with pytest.raises(ValueError, match="is a whole number from"):
        ofi_baselines.make("dp", make(QUEUE, steps=2)).solver.value(State(*state))


def test_a_baseline_of_rates_says_why_it_has_no_meaning():
    with pytest.raises(NoSolution, match="chooses among wait, rest, take in place of a rate"):
        ofi_baselines.make("hjb", make(QUEUE))


def test_the_report_maps_the_choices_beside_the_optimums():
    def short_bid(observations):
        return np.where(observations[:, 1] <= 2, 2, 1)

    result = ofi_bench.benchmark([short_bid], QUEUE, episodes=300, normalize=False)
    assert {score.name for score in result.scores} == {"short_bid", *NAMES}
    maps, regrets = policy_and_regret(result, result.entries["short_bid"]).subfigs
    drawn = np.array([panel.collections[0].get_array() for panel in maps.axes]).reshape(2, 4, 8, 8)
    assert (drawn[0, :, :2] == 2).all() and (drawn[0, :, 2:] == 1).all()
    queue = np.arange(1, 9)
    for place, y in enumerate((-3, 3)):
        best = result.reference.source.solver.action_values(State(4, queue[:, None], queue, -1, y, 40)).argmin(axis=0)
        assert (drawn[1, place] == best).all()
    total = sum(panel.collections[0].get_array().sum() for panel in regrets.axes[:3])
    assert total == pytest.approx(result["short_bid"].regret)
    assert np.isnan(result["short_bid"].regret_too_fast)
