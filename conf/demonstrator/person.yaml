_target_: gpcl.agents.demonstrator.Person
_partial_: true
# Lengths are in the axes' units. Those that are null are a share of the task's size.
# Clearances are the world's first-order ones, so on hills and in joint space the margin is approximate.
margin: null  # the median clearance that it aims for; null: 3%
sway: null  # the standard deviation of a smooth sideways drift; null: 0.5%
wavelength: null  # that drift's typical wavelength; null: 40%
noise: 0.0  # the standard deviation of the sensor's error
wander: 0.3  # 0: always the shortest way round; 1: often a far longer one
