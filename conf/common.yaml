# What every script shares. docs/configuration.md describes each key.
seed: 0
report: true

wandb:
  mode: offline  # offline, online or disabled
  project: ${oc.env:WANDB_PROJECT,gpcl}
  entity: null
  group: ${oc.env:WANDB_RUN_GROUP,null}

hydra:
  output_subdir: .hydra-new  # becomes .hydra once the run replaces the earlier results
  job:
    chdir: false
  callbacks:
    tally:
      _target_: gpcl.scripts.sweep.Tally
  help:
    template: |
      ${hydra.help.header}
      Choose from these groups, as in group=option:

      $APP_CONFIG_GROUPS
      Override any of these, as in seed=1. Results go to hydra.run.dir=DIR.

      $CONFIG
