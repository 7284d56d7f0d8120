"""The default learner. `fitter` runs these stages:

1. `polyhedra`, or `corners` for a body, adds the contacts that flat faces and edges imply.
2. `training` fits the kernel to a well-spread subset, and conditions on it exactly. No iterative solver is used.
3. `inequalities` makes the demonstrated motion safe, or the `volume` that a body swept.
4. `statistics` estimates the size and the rate of obstacles, and `unseen` adds the term for those that none touched.

For a suboptimal demonstrator, `blocked` replaces the first two. The constants were tuned on the reference sets, and on
random worlds with seeds below 100. The benchmark's `ablation` table takes each stage out in turn.
"""
