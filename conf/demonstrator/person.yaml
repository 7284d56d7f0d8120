_target_: gpcl.agents.demonstrator.Person
_partial_: true
# Lengths are in the axes' units; null is a share of the task's size.
margin: null
sway: null
wavelength: null
noise: 0.0
wander: 0.3  # 0: always the shortest way round
