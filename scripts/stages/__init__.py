"""The stages that the commands are made of. Each calls the library, and writes its files into the run folder.

Each file is written atomically as its stage ends, so a later failure or Ctrl-C keeps it. A CSV file is UTF-8, with
commas and every digit of each float. Text that a spreadsheet would run as a formula gets a leading apostrophe.

demos.csv (train)
    `demo,step,<states>,<controls>`, with no controls on a last step. For people and controllers, `demo,time,<axes>`.
contacts.csv (train, learn, ask)
    A row for each tight step: `demo,step,<axes>,normal_<axis>...,robust`. `demo` and `step` are the input's own; if it
    has times, `step` counts the reconstruction's steps. Normals have unit length and point into the unsafe set, and
    `robust` is 1 where no other normal is possible. For a suboptimal demonstrator, the rows are estimates of the
    boundary beside each bend. A robot with a body adds `sphere,link,placed`, and may have two rows for a step. Where
    `placed` is 0, the place is only the likeliest, and is not learned from.
constraint.npz (train, learn, ask)
    See `gpcl.archive`.
queries.csv (train, plan, ask)
    As for `read_queries`. Those of ask are its requests, best first, and add `place_<axis>...,gain,settles`.
requests.csv (train, plan)
    In that form, the requests for the queries without a plan.
plans.csv (train, plan)
    As demos.csv, where `demo` is the query's row, from 0. With `speed`, an arm's have a last column `time`.
outcomes.csv (train, plan)
    `query,found,safety_probability,seconds,length,reason`. Without a plan, `found` is 0, the probability and the
    length are empty, and `reason` says why.
metrics.json
    See `gpcl.scripts.runtime.run`.
report.html
    One self-contained page with the figures and pictures.
wandb/, .hydra/
    The W&B runs, and the settings that made the results. .hydra-new/ has those of a later run that replaced nothing.

With more than three axes, the pictures show slices through the median contact.

    demonstrations.png  contacts and normals, or untaken shortcuts
    boundary.png        the learned unsafe set
    uncertainty.png     the probability of being safe
    loss.png            training curves
    cost.png            the cost's weights, if they were inferred or the demonstrator had its own
    errors.png          under train.py: false safe and false unsafe points
    learning_curve.png  with ask.aim: error against the number of demonstrations
    plans.png           plans, and one search tree
    risk.png, plan.gif  where the risk is spent; an animation
    workspace.png       an arm's plans in its workspace
    requests.png        the requests among the learned obstacles
    request_poses.png   an arm at their starts and goals
"""
