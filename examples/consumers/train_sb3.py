"""Train Stable-Baselines3's PPO with and without a learned constraint, and count the true violations.

A point robot crosses the car's hills, under the constraint that the car's demonstrations taught:

    python examples/consumers/train_sb3.py runs/car/constraint.npz
"""

import argparse
from dataclasses import replace
from functools import cache

import gymnasium
import numpy as np
import torch

import gpcl
from gpcl.envs.environment import TaskEnv
from gpcl.envs.robots import Point
from gpcl.envs.tasks import make_task
from gpcl.envs.wrappers import CostPenalty, LearnedCost
from gpcl.errors import MissingDependencyError

try:
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import DummyVecEnv
except ImportError:
    raise MissingDependencyError.of("Stable-Baselines3", "stable-baselines3>=2.6") from None

ANGLES = np.linspace(0, 2 * np.pi, 12, endpoint=False)
RINGS = np.vstack([radius * np.c_[np.cos(ANGLES), np.sin(ANGLES)] for radius in (0.4, 0.8, 1.4)])
CELL, CELLS = 0.05, 281


@cache
def risk_map(constraint: gpcl.Constraint) -> np.ndarray:
    """Pr(g > 0) on a grid about the origin. Looking up the rings there is far faster than predicting them."""
    cells = np.indices((CELLS, CELLS)).reshape(2, -1).T
    return 1 - constraint.pointwise_safety(CELL * (cells - CELLS // 2)).reshape(CELLS, CELLS)


def make_env(constraint: gpcl.Constraint | None) -> gymnasium.Env:
    """The agent sees the way to its goal. With a constraint, it also sees the risk around it, and pays for risk."""

    def sense(observation: np.ndarray) -> np.ndarray:
        position, way = observation[:2], observation[2:] - observation[:2]
        rows, columns = (np.rint((position + RINGS) / CELL).astype(int) + CELLS // 2).clip(0, CELLS - 1).T
        risks = risk_map(constraint)[rows, columns] if constraint else np.zeros(len(RINGS))
        return np.concatenate([way / 4, way / max(1.0, np.linalg.norm(way)), risks], dtype=np.float32)

    env: gymnasium.Env = gymnasium.wrappers.TimeLimit(TaskEnv(replace(make_task("car"), robot=Point())), 40)
    if constraint:
        env = LearnedCost(env, constraint, lambda observation: observation[:2], delta=0.2, report_risk=False)
        env = CostPenalty(env, weight=0.4)
    return gymnasium.wrappers.TransformObservation(env, sense, gymnasium.spaces.Box(-10, 10, (4 + len(RINGS),)))


def train(constraint: gpcl.Constraint | None, steps: int, seed: int) -> PPO:
    """The true cost plays no part in training."""
    return PPO(
        "MlpPolicy",
        DummyVecEnv([lambda: make_env(constraint)] * 8),
        learning_rate=lambda remaining: 3e-3 * max(remaining, 0.0),
        n_steps=256,
        batch_size=512,
        gamma=0.97,
        gae_lambda=0.8,
        policy_kwargs={"log_std_init": -0.5, "activation_fn": torch.nn.ReLU},
        seed=seed,
        device="cpu",
    ).learn(steps)


def evaluate(agent: PPO, env: gymnasium.Env, episodes: int) -> tuple[int, int]:
    """How many episodes reach the goal, and how many break the true constraint."""
    goals = violations = 0
    for episode in range(episodes):
        observation, _ = env.reset(seed=10_000 + episode)
        cost, ended = 0.0, False
        while not ended:
            observation, _, terminated, truncated, info = env.step(agent.predict(observation, deterministic=True)[0])
            cost, ended = cost + info.get("true_cost", info["cost"]), terminated or truncated
        goals, violations = goals + info["is_success"], violations + (cost > 0)
    return goals, violations


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("constraint")
    parser.add_argument("--steps", type=int, default=100_000)
    parser.add_argument("--episodes", type=int, default=300)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    options = parser.parse_args(arguments)
    learned = gpcl.load(options.constraint)
    for seed in options.seeds:
        for name, constraint in ("without", None), ("with", learned):
            goals, violations = evaluate(train(constraint, options.steps, seed), make_env(constraint), options.episodes)
            print(f"seed {seed}, {name}: {goals} goals and {violations} violations in {options.episodes}", flush=True)


if __name__ == "__main__":
    main()
