_target_: gpcl.agents.learner.NetworkFitter
epochs: 200
learning_rate: 5.0e-5
batches: 6  # steps in an epoch
value_weight: 100.0
hinge_weight: 10.0
