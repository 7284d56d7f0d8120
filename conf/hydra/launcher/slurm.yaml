# One SLURM array for the whole sweep. Add your site's hydra.launcher.partition and hydra.launcher.account.
defaults:
  - submitit_slurm

name: gpcl-${hydra.job.name}  # the array's name in the queue
cpus_per_task: 1  # a job uses one thread, and no GPU
mem_gb: 4  # gigabytes for each job
timeout_min: 60  # minutes for each job
array_parallelism: 64  # the most jobs that run at a time
