_target_: gpcl.agents.demonstrator.Reactive
_partial_: true
# Lengths are in the axes' units; null is a share of the task's size.
margin: null
sway: null
wavelength: null
noise: 0.0
law: modulation  # or potential
reach: null
