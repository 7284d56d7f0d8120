# A sweep for W&B's own agents, which need an account: `wandb sweep conf/wandb_sweep.yaml`. Not a Hydra config.
project: gpcl
program: gpcl.scripts.train
method: bayes
run_cap: 30
metric:
  name: objective
  goal: minimize
parameters:
  learner.obstacle_radius: {distribution: log_uniform_values, min: 0.1, max: 3.0}
  learner.kernel: {values: [matern32, matern52]}
  learner.max_contacts: {values: [50, 100, 200, 300]}
command:
  - ${env}
  - ${interpreter}
  - -m
  - ${program}
  - env=car
  - folds=0
  - queries=0
  - report=false
  - wandb.mode=online
  # The agent sets these variables. Agents that start in the same second would otherwise share a folder.
  - hydra.run.dir=multirun/${oc.env:WANDB_SWEEP_ID}/${oc.env:WANDB_RUN_ID}
  - ${args_no_hyphens}
