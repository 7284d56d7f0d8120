# One SLURM array for the whole sweep. Add your site's hydra.launcher.partition and hydra.launcher.account.
# The nodes must see the same Python environment and sweep folder. Each job's line goes to the sweep's .submitit/.
# To rehearse on one machine, hydra/launcher=submitit_local runs all jobs at once.
defaults:
  - submitit_slurm

name: gpcl-${hydra.job.name}  # the array's name in the queue
cpus_per_task: 1  # a job uses one thread, and no GPU
mem_gb: 4  # gigabytes for each job
timeout_min: 60  # minutes for each job
array_parallelism: 64  # the most jobs that run at a time
