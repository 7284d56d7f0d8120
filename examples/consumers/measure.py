"""Print how fast a constraint answers, and how often a random policy breaks the true one under the safety filter.

OMP_NUM_THREADS=1 python examples/consumers/measure.py runs/car/constraint.npz
"""

import argparse
import subprocess
import sys
import time
import timeit

import gymnasium
import numpy as np

import gpcl
from gpcl.envs.environment import TaskEnv
from gpcl.envs.wrappers import SafetyFilter

_IMPORT = "import time; start = time.perf_counter(); import gpcl; print(time.perf_counter() - start)"


def print_speed(constraint: gpcl.Constraint) -> None:
    points = np.random.default_rng(0).uniform(*constraint.region, (20_000, len(constraint.axes)))
    # Safe points are the slower ones: only they need the unseen term.
    safe = points[constraint.predict(points)[0] < 0][:2000, None]
    single = [timeit.timeit(lambda point=point: constraint.predict(point), number=1) for point in safe]
    batch = min(timeit.repeat(lambda: constraint.predict(points), number=1, repeat=3))
    # Each call gets new points, and profits from the bounds that the earlier ones left.
    batches = np.random.default_rng(1).uniform(*constraint.region, (10, *points.shape))
    checks = [timeit.timeit(lambda each=each: constraint.is_safe(each, 0.01), number=1) for each in batches]
    imports = [float(subprocess.check_output([sys.executable, "-c", _IMPORT])) for _ in range(3)]
    print(f"predict, one point: {np.median(single) * 1e6:.0f} microseconds (median)")
    print(f"predict, a batch: {len(points) / batch:,.0f} points a second")
    for call in 1, len(checks):
        print(f"is_safe, batch {call}: {len(points) / checks[call - 1]:,.0f} points a second")
    print(f"import gpcl: {min(imports):.2f} s")


def print_random_policy(name: str, env: gymnasium.Env, episodes: int) -> None:
    violations, steps, filtered, beyond_delta, travelled = 0, 0, 0, 0, 0.0
    started, robot = time.process_time(), env.get_wrapper_attr("task").robot
    for episode in range(episodes):
        env.reset(seed=episode)
        env.action_space.seed(episode)
        states, cost, ended = [env.get_wrapper_attr("state")], 0.0, False
        while not ended:
            _, _, terminated, truncated, info = env.step(env.action_space.sample())
            states.append(env.get_wrapper_attr("state"))
            cost, ended = cost + info["cost"], terminated or truncated
            filtered += info.get("filtered", False)
            beyond_delta += not info.get("within_delta", True)
        violations, steps = violations + (cost > 0), steps + len(states) - 1
        travelled += np.linalg.norm(np.diff(robot.positions(np.array(states)), axis=0), axis=1).sum()
    print(
        f"random policy, {name}: {violations} of {episodes} episodes break the true constraint; "
        f"{steps / episodes:.0f} steps and a way of {travelled / episodes:.1f} an episode; "
        f"{filtered / steps:.0%} of steps filtered, {beyond_delta / steps:.1%} beyond delta; "
        f"{(time.process_time() - started) / steps * 1e3:.1f} ms a step"
    )


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("constraint")
    parser.add_argument("--task", default="car")
    parser.add_argument("--episodes", type=int, default=400, help="0 measures only the speed")
    options = parser.parse_args(arguments)
    constraint, env = gpcl.load(options.constraint), TaskEnv(options.task)
    print_speed(constraint)
    if options.episodes:
        for name, each in ("no filter", env), ("filtered", SafetyFilter(env, constraint, env.task.robot)):
            print_random_policy(name, gymnasium.wrappers.TimeLimit(each, 300), options.episodes)


if __name__ == "__main__":
    main()
