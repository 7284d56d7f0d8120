import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from scipy.stats import norm

from gpcl.envs.wrappers import CostPenalty, LearnedCost, SixValueStep, vector
from gpcl.errors import InputError


class Corridor(gymnasium.Env):
    """Someone else's environment: it moves by its action up to 4, reuses its observation, and costs 0.7 past 3."""

    observation_space = gymnasium.spaces.Dict({"at": gymnasium.spaces.Box(-1e9, 1e9, (1,), np.float64)})
    action_space = gymnasium.spaces.Box(-9, 9, (1,), np.float64)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.at = np.zeros(1)
        return {"at": self.at}, {}

    def step(self, action):
        self.at += action
        return {"at": self.at}, 1, bool(self.at[0] >= 4), False, {"cost": 0.7 if self.at[0] > 3 else 0.0}


def place(observation):
    return observation["at"]


@pytest.fixture
def wall(box):
    return box("x", [1.4], [1.5])


@pytest.mark.parametrize(("between_steps", "costs"), [(True, [0, 1, 0, 1, 1]), (False, [0, 0, 0, 1, 0])])
def test_the_cost_sees_a_wall_between_steps_and_keeps_the_true_one_apart(wall, between_steps, costs):
    env = SixValueStep(CostPenalty(LearnedCost(Corridor(), wall, place, between_steps=between_steps), 3))
    assert env.reset()[1] == {"cost": 0.0, "risk": 0.0}
    _, rewards, sixth, _, _, infos = zip(*(env.step(move) for move in (1, 1, 1.5, -2.05, -1)), strict=True)
    assert list(sixth) == [info["cost"] for info in infos] == costs
    assert list(rewards) == [1 - 3 * cost for cost in costs]
    assert [info["true_cost"] for info in infos] == [0, 0, 0.7, 0, 0]
    assert {type(value) for info in infos for value in info.values()} == {float}


def test_the_risk_is_the_posterior_probability_in_a_gymnasium_environment(stored):
    constraint = stored("gp")
    env = LearnedCost(gymnasium.make("Pendulum-v1"), constraint, lambda seen: 2 * seen[:2], 0.2, between_steps=False)
    env.reset(seed=0)
    observations, _, _, _, infos = zip(*(env.step([2.0]) for _ in range(60)), strict=True)
    risks = norm.sf(0, *constraint.predict(2 * np.array(observations)[:, :2]))
    assert [info["risk"] for info in infos] == pytest.approx(risks)
    assert [info["cost"] for info in infos] == (risks > 0.2).tolist()
    assert 0 < (risks > 0.2).sum() < 60
    assert "true_cost" not in infos[0]


@pytest.mark.parametrize("between_steps", [True, False])
def test_without_the_risk_the_costs_are_the_same_and_few_points_are_predicted(stored, between_steps, monkeypatch):
    constraint, predicted = stored("gp", 2), []
    predict = type(constraint).predict
    monkeypatch.setattr(type(constraint), "predict", lambda self, at: predicted.append(len(at)) or predict(self, at))

    def run(report_risk):
        envs = gymnasium.make_vec("Pendulum-v1", 8, "sync", max_episode_steps=50)
        envs = vector.LearnedCost(envs, constraint, lambda seen: seen[:2] + 1, 0.2, between_steps, None, report_risk)
        infos = [envs.reset(seed=0)[1], *(envs.step(np.full((8, 1), 2.0))[-1] for _ in range(100))]
        predicted.clear()
        infos += [envs.step(np.full((8, 1), 2.0))[-1] for _ in range(20)]
        return np.array([info["cost"] for info in infos]), {name for info in infos for name in info}, sum(predicted)

    (costs, _, all_points), (fast, names, few_points) = run(True), run(False)
    assert np.array_equal(fast, costs)
    assert 0.1 < costs.mean() < 0.9
    assert names == {"cost", "_cost"}
    assert few_points < all_points / 2
    single = LearnedCost(Corridor(), constraint, lambda seen: seen["at"].repeat(2), report_risk=False)
    assert single.reset()[1] == {"cost": 0.0}
    assert set(single.step(1.0)[-1]) == {"cost", "true_cost"}


@pytest.mark.filterwarnings("ignore:.*(unwrapped|Box)")
def test_a_wrapped_environment_passes_gymnasiums_checks_and_is_remade_from_its_spec(car):
    env = CostPenalty(LearnedCost(gymnasium.make("gpcl/Car-v0"), car, lambda seen: seen[:2]), 2.0)
    check_env(env, skip_render_check=True)
    assert gymnasium.make(env.spec).weight == 2.0


@pytest.mark.parametrize("mode", list(AutoresetMode))
def test_vector_environments_agree_with_single_ones_across_resets(wall, mode):
    envs = SyncVectorEnv([Corridor] * 3, autoreset_mode=mode)
    SyncVectorEnv([Corridor])  # another, whose mode must not be taken for this one's
    envs = vector.SixValueStep(vector.CostPenalty(vector.LearnedCost(envs, wall, place), 3))
    singles = [LearnedCost(Corridor(), wall, place) for _ in range(3)]
    for env in (envs, *singles):
        env.reset()
    rng, waiting, costly_endings = np.random.default_rng(0), np.zeros(3, bool), 0
    for moves in rng.uniform(-0.5, 4, (80, 3, 1)):
        expected = np.zeros((3, 3))
        for index, single in enumerate(singles):
            if not waiting[index]:
                _, reward, ended, _, info = single.step(moves[index])
                expected[index] = reward - 3 * info["cost"], info["cost"], info["true_cost"]
                if ended:
                    single.reset()
        _, rewards, costs, ended, _, info = envs.step(moves)
        assert np.c_[rewards, costs, info.get("true_cost", np.zeros(3))] == pytest.approx(expected)
        assert np.array_equal(costs, info["cost"])
        costly_endings += costs[ended].sum()
        waiting = ended & (mode is AutoresetMode.NEXT_STEP)
        if ended.any() and mode is AutoresetMode.SAME_STEP:
            assert np.array_equal(info["final_info"]["cost"][ended], costs[ended])
        if ended.any() and mode is AutoresetMode.DISABLED:
            envs.reset(options={"reset_mask": ended})
    assert costly_endings > 3


def test_a_vector_penalty_finds_the_last_step_of_parts_that_are_wrapped_one_by_one(wall):
    parts = SyncVectorEnv([lambda: LearnedCost(Corridor(), wall, place)] * 2, autoreset_mode=AutoresetMode.SAME_STEP)
    envs = vector.CostPenalty(parts, 3)
    envs.reset()
    assert envs.step(np.array([[5.0], [1.0]]))[1].tolist() == [-2, 1]


def run(env, action=0.0):
    env.reset()
    env.step(action)


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda wall: LearnedCost(Corridor(), "constraint.npz", place), "gpcl.load"),
        (lambda wall: LearnedCost(Corridor(), wall, [0]), "to_point must be a function"),
        (lambda wall: LearnedCost(Corridor(), wall, place, delta=0.95), "delta"),
        (lambda wall: CostPenalty(Corridor(), -1), "weight"),
        (lambda wall: LearnedCost(SyncVectorEnv([Corridor]), wall, place), "wrappers.vector"),
        (lambda wall: vector.LearnedCost(Corridor(), wall, place), "single environment"),
        (lambda wall: run(LearnedCost(Corridor(), wall, lambda seen: [0, 0])), r"to_point \(x\) must have shape"),
        (lambda wall: run(LearnedCost(Corridor(), wall, place), np.nan), "finite"),
        (lambda wall: run(LearnedCost(Corridor(), wall, place), 1e8), "too long"),
        (lambda wall: run(LearnedCost(SixValueStep(Corridor()), wall, place)), "outermost"),
        (lambda wall: run(CostPenalty(gymnasium.make("CartPole-v1")), 0), "LearnedCost first"),
    ],
)
def test_slips_are_named(wall, slip, message):
    with pytest.raises(InputError, match=message):
        slip(wall)
