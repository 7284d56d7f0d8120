_target_: gpcl.agents.learner.NetworkFitter
epochs: 200  # passes over the data, as in the paper
learning_rate: 5.0e-5  # Adam's, as in the paper
batches: 6  # steps in an epoch
value_weight: 100.0  # of the mean squared value at the contacts; their gradients' loss has weight 1
hinge_weight: 10.0  # of the mean hinge that keeps demonstrated states safe
