"""The `_target_`s of `robot=custom` and `env=custom`."""

from gpcl.scripts.custom.user_code import robot, task

__all__ = ["robot", "task"]
