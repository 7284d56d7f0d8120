_target_: gpcl.agents.learner.GaussianFitter
obstacle_radius: null  # null: taken from the obstacles that demonstrations touched
kernel: auto
max_contacts: 200
iterations: 40
shapes: []  # the kinds of obstacle to expect, among plane, box, cylinder and ball
