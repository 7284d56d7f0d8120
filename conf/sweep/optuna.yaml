# @package _global_
# Optuna tunes learner=gp against the objective that train.py returns.
# A rerun in the same folder replays the finished trials without computing them, so no database is needed.
# Hydra's plugin holds Optuna at version 2, whose own `storage` would need sqlalchemy<2.
defaults:
  - override /hydra/sweeper: optuna

# The objective needs none of these three.
folds: 0  # no self-check
queries: 0  # no plans
report: false  # no pictures

hydra:
  mode: MULTIRUN
  sweeper:
    direction: minimize
    n_trials: 30
    n_jobs: 2  # trials that are proposed together
    sampler:
      seed: 0  # a rerun proposes the same trials, and so skips those that finished
    params:
      learner.obstacle_radius: tag(log, interval(0.1, 3.0))
      learner.kernel: choice(matern32, matern52)
      learner.max_contacts: range(50, 300, 50)
