"""Robots, tasks and their Gymnasium environments. Importing this package registers `gpcl/Car-v0` and the rest."""

import gymnasium

for _task in ("cup", "car", "quad", "quad_box", "arm", "terrain", "panda"):
    gymnasium.register(
        f"gpcl/{_task.title().replace('_', '')}-v0",
        entry_point="gpcl.envs.environment:TaskEnv",
        kwargs={"task": _task},
        max_episode_steps=300,
    )
