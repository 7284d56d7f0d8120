_target_: gpcl.agents.learner.GaussianFitter
obstacle_radius: null  # of obstacles to expect where no demonstration went, in the axes' units; null: as those touched
kernel: auto  # matern32, matern52, or auto for the second only where the boundary is clearly smooth
max_contacts: 200  # the most contacts whose normals are used, chosen to differ in place and normal
iterations: 40  # the most L-BFGS iterations for each kernel
shapes: []  # the kinds of obstacle to expect, among plane, box, cylinder and ball, as in 'learner.shapes=[box,ball]'
