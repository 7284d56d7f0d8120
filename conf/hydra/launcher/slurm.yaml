# One SLURM array for the whole sweep. Add your site's hydra.launcher.partition and hydra.launcher.account.
defaults:
  - submitit_slurm

name: gpcl-${hydra.job.name}
cpus_per_task: 1  # a job uses one thread, and no GPU
mem_gb: 4
timeout_min: 60
array_parallelism: 64
