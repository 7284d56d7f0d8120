"""The commands, one in each file.

With `conf`, this is the only layer that uses Hydra and W&B.

    stages      what the commands are made of, and the files that each writes
    runtime     settings, run folders, metrics.json, the cache, tracking and error messages
    sweep       a sweep's tally, table and plot
    custom      a user's own robot or task
    benchmarks  the tables of results
"""
