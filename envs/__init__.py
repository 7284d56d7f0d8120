"""Robots, tasks and their Gymnasium environments. Importing this package registers `gpcl/Car-v0` and the rest.

The layer of CasADi, Gymnasium and PyBullet:

    robots, worlds               what is known, and what is not
    tasks, environment, scoring  a robot in a world; that as an environment; errors against its truth
    trajectory                   motions, recordings and queries
    ipopt                        every IPOPT solve, with a deadline and Ctrl-C
    tables, files, maps          named columns; demonstrations and queries; worlds from files
    wrappers                     a learned constraint in any Gymnasium environment
"""

import gymnasium

for _task in ("cup", "car", "quad", "quad_box", "arm", "terrain", "panda"):
    gymnasium.register(
        f"gpcl/{_task.title().replace('_', '')}-v0",
        entry_point="gpcl.envs.environment:TaskEnv",
        kwargs={"task": _task},
        max_episode_steps=300,
    )
