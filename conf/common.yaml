# What train.py, learn.py, ask.py and plan.py share.
seed: 0  # the same seed gives the same results, unless a time budget cuts a search short
report: true  # draw the pictures and report.html
parallel: true  # on Linux, and outside sweeps, share the work with a second process; the results are the same

wandb:
  mode: offline  # offline sends nothing; online uploads; disabled does not import W&B
  project: ${oc.env:WANDB_PROJECT,gpcl}  # the W&B project
  entity: null  # the W&B user or team; null: WANDB_ENTITY, or else your account's default
  group: ${oc.env:WANDB_RUN_GROUP,null}  # the W&B group; null: none, or in a sweep one that is named after its folder

hydra:
  output_subdir: .hydra-new  # becomes .hydra once the run replaces the earlier results
  job:
    chdir: false  # true has no effect: relative paths always start where the command was given
  callbacks:
    tally:
      _target_: gpcl.scripts.sweep.Tally
  help:
    template: |
      ${hydra.help.header}
      Choose as in group=option. Of these groups, this command takes ${hydra.help.footer}.

      $APP_CONFIG_GROUPS
      Override any of these, as in seed=1. Results go to hydra.run.dir=DIR.
      The comments in gpcl's conf/${hydra.job.name}.yaml, and in the files that it names, explain each key.

      $CONFIG
