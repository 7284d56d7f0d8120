# A sweep for W&B's own agents, which need an account. Not a Hydra config. Edit the task and the ranges in a copy, then:
#   wandb sweep conf/wandb_sweep.yaml
#   OMP_NUM_THREADS=1 wandb agent ENTITY/gpcl/SWEEP_ID  # one for each core, since a single run does not limit threads
#   python scripts/gather.py folder=multirun/SWEEP_ID
# W&B writes null as None, so list "null" in quotes.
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
