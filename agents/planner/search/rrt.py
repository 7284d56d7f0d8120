"""Algorithm 1, a batch of extensions at a time."""

import numpy as np

from gpcl.agents.planner.plan import Plan
from gpcl.agents.planner.risk.bounds import point_risks
from gpcl.agents.planner.risk.checkpoints import checkpoints
from gpcl.agents.planner.search.acceptance import Check
from gpcl.agents.planner.search.guide import Guide
from gpcl.agents.planner.search.steering import Steering
from gpcl.agents.planner.search.tree import Extensions, Tree
from gpcl.arguments import Array, Indices, Mask
from gpcl.constraint import Constraint
from gpcl.envs.robots import Robot
from gpcl.envs.trajectory import Query
from gpcl.probability import margins

# The extensions of a batch: towards random targets, towards the goal, and along a route if there is one.
_EXPLORING, _GOAL_SEEKING, _GUIDED = 8, 4, 6
_NEIGHBOURS = 16
# Strides added to a node's distance from a target: for each failed extension, and for having spent the whole budget.
_FAILURE_PENALTY, _RISK_PENALTY = 0.6, 6.0
# In strides: the least and the most by which a pursuit aims ahead, and the spacing of its targets.
_LEAST_LEAD, _MOST_LEAD, _TARGET_SPACING = 0.5, 2.0, 0.1
# The share of that lead in each try. The second is slower, and keeps closer to the route.
_LEAD_SHARES = (1.0, 0.5)


class Search:
    """A tree in which the path to every node is safe with probability 1 - `budget`.

    That is by the estimate of `check`, which looks at points `spacing` apart in constraint space. While
    `longest` is set, which needs a constraint on the position, it grows only where a path could be shorter than that.
    """

    def __init__(
        self,
        robot: Robot,
        constraint: Constraint,
        steering: Steering,
        query: Query,
        check: type[Check],
        budget: float,
        spacing: float,
        rng: np.random.Generator,
        longest: float | None = None,
    ) -> None:
        self._robot, self._steering, self._query, self._rng = robot, steering, query, rng
        self._visited, self.budget, self.longest = constraint.coverage.visited, budget, longest
        start = robot.positions(query.start[None])
        if robot.constrains_position:
            corners, padding = np.vstack([constraint.region, start, query.goal]), steering.stride
        else:
            self._visited = _likely_positions(robot, constraint, start[0], query.goal, rng)
            corners = np.vstack([self._visited, start, query.goal])
            padding = steering.stride + float(np.linalg.norm(query.goal - start)) / 2
            start = start_point(robot, constraint, query.start)[None]
        self._box = corners.min(axis=0) - padding, corners.max(axis=0) + padding
        self.refusals = 0
        self._discomfort = steering.allowed_discomfort(query.start)
        risk = float(point_risks(constraint.belief(start))[0])
        self.tree = Tree(query.start, len(robot.controls), start[0], steering.lookahead(query.start), risk)
        self.check = check(constraint, self.tree, spacing, rng)
        # Nodes that have not yet steered for the goal, the most promising first.
        self._untried = np.zeros(1, dtype=np.intp)
        self._guide: Guide | None = None
        # Each node's cost to go by the guide, raised whenever it is extended along the route; and the route left.
        self._cost_to_go = self._left = np.empty(0)
        # The routes and leads that the next batches pursue.
        self._pursuits: list[tuple[Array, Array]] = []

    @property
    def is_guided(self) -> bool:
        return self._guide is not None

    def follow(self, route: Array) -> None:
        """From now on, also extend along these (k, d) positions to the goal."""
        self._guide, self._cost_to_go, self._left = Guide(route, self._steering.stride), np.empty(0), np.empty(0)

    def pursue(self, route: Array, tries: int = len(_LEAD_SHARES)) -> int:
        """Make the next `tries` batches single motions from the root, along (k, d) positions. Returns `tries`.

        A pursuit cuts corners by a share of its lead, so it aims only about as far ahead as its target is from the
        boundary. Otherwise it would spend all of the budget at the obstacles' edges, where the model errs most.
        """
        stride = self._steering.stride
        points = checkpoints(route, _TARGET_SPACING * stride)
        leads = np.clip(-self.check.constraint.mean(points), _LEAST_LEAD * stride, _MOST_LEAD * stride)
        self._pursuits = [(points, share * leads) for share in _LEAD_SHARES[:tries]]
        return tries

    def aim_at(self, query: Query, budget: float) -> None:
        """Go on with another goal and budget, from the same start. Nodes beyond the budget are pruned."""
        self._query, self.budget, self._untried = query, budget, np.zeros(1, dtype=np.intp)
        self._box = np.minimum(self._box[0], query.goal), np.maximum(self._box[1], query.goal)
        self.tree.prune((1 + np.flatnonzero(self.tree.nodes["risk"][1:] > budget)).tolist())

    def refuse(self, node: int, judged: Plan | None) -> None:
        """Prune the path to `node`, and keep the rest. `judged` is what the certificate found, if it came to that.

        The cut is where half of the risk that the search had missed is spent, or else half way. A missed risk was a
        lucky estimate or a thin feature, so later extensions are then checked more finely.
        """
        path = self.tree.lineage(node)
        missed = lengths = self.tree.nodes["length"][path]
        if judged:
            travelled = np.r_[0.0, np.linalg.norm(np.diff(judged.points, axis=0), axis=1).cumsum()]
            missed = np.interp(lengths, travelled, judged.risk.cumsum()) - self.tree.nodes["risk"][path]
        self.tree.prune([path[1 + int(np.argmax(missed[1:] >= missed[1:].max() / 2))]])
        self.refusals += 1
        constraint = self.check.constraint
        if judged and self.check.spacing > constraint.coverage.resolution:
            self.check = type(self.check)(constraint, self.tree, constraint.coverage.resolution, self._rng)

    def grow(self) -> Indices:
        """Extend the tree once. Returns the new nodes at the goal position, the safest first."""
        extensions = self.propose()
        return self.accept(extensions, self.check.risks(extensions, self.budget))

    def propose(self) -> Extensions:
        if self._pursuits:
            extensions = self._steering.pursue(self._query.start, *self._pursuits.pop(0), self._discomfort)
        else:
            seeking, self._untried = np.split(self._untried, [_GOAL_SEEKING])
            groups = [(seeking, np.tile(self._query.goal, (len(seeking), 1))), self._exploring()]
            if self._guide is not None:
                groups.append(self._guided(self._guide))
            parents, targets = map(np.concatenate, zip(*groups, strict=True))
            extensions = self._steering.extend(self.tree, parents, targets, self._discomfort, self._rng)
        extensions = extensions.as_long_as(np.isfinite(self.tree.nodes["risk"][extensions.parents, None]))
        if self.longest is None:
            return extensions
        return extensions.as_long_as(self._may_be_shorter(self.tree.lengths(extensions), extensions.points))

    def accept(self, extensions: Extensions, risks: Array) -> Indices:
        added, accepted = self.tree.add(extensions, risks), np.isfinite(risks)
        nodes, counts = self.tree.nodes, accepted.sum(axis=1)
        blocked = (counts < extensions.valid.sum(axis=1)) | (counts == 0)
        # The last node before a refusal is as poor a place to grow from as one that could not grow at all.
        tips = extensions.parents.copy()
        tips[counts > 0] = added[np.cumsum(counts[counts > 0]) - 1]
        np.add.at(nodes["failures"], tips[blocked], 1)

        untried = np.r_[self._untried, tips[counts > 0]]
        priority = np.linalg.norm(nodes["lookahead"][untried] - self._query.goal, axis=1) + self._penalty(untried)
        self._untried = untried[np.argsort(priority, kind="stable")[:256]]
        positions = self._robot.positions(nodes["state"][added])
        arrived = added[np.linalg.norm(positions - self._query.goal, axis=1) <= self._robot.goal_tolerance]
        return arrived[np.argsort(nodes["risk"][arrived], kind="stable")]

    def _penalty(self, nodes: Indices) -> Array:
        spent, failures = self.tree.nodes["risk"][nodes] / self.budget, self.tree.nodes["failures"][nodes]
        return self._steering.stride * (_FAILURE_PENALTY * failures + _RISK_PENALTY * spent)

    def _may_be_shorter(self, lengths: Array, points: Array) -> Mask:
        """Whether paths of these `lengths` to these `points` could reach the goal within `longest`."""
        to_goal = np.linalg.norm(points - self._query.goal, axis=-1) - self._robot.goal_tolerance
        return lengths + to_goal < (self.longest or np.inf)

    def _exploring(self) -> tuple[Indices, Array]:
        """Parents and targets. Half lie anywhere, and half beside the route or the demonstrations, where it is sure."""
        shape = _EXPLORING // 2, len(self._query.goal)
        sure = self._visited if self._guide is None else self._guide.points
        beside = self._rng.choice(sure, shape[0]) + 0.3 * self._steering.stride * self._rng.normal(size=shape)
        targets = np.vstack([self._rng.uniform(*self._box, shape), beside])
        distances, candidates = self.tree.nearest(targets, _NEIGHBOURS)
        best = (distances + self._penalty(candidates)).argmin(axis=1)
        return candidates[np.arange(len(targets)), best], targets

    def _guided(self, guide: Guide) -> tuple[Indices, Array]:
        """Parents and targets: the nodes that are furthest along the route for their risk, and points ahead of them."""
        nodes = self.tree.nodes
        new = nodes[len(self._cost_to_go) :]
        left, beside = guide.cost_to_go(self._robot.positions(new["state"]), new["lookahead"])
        self._left, self._cost_to_go = np.r_[self._left, left], np.r_[self._cost_to_go, left + beside]
        priority = self._cost_to_go + self._penalty(np.arange(len(nodes)))
        if self.longest is not None:
            # A node that took a longer way has no use for the rest of the route.
            priority[nodes["length"] + self._left > self.longest + self._robot.goal_tolerance] = np.inf
        count = min(_GUIDED // 2, len(nodes))
        best = np.argpartition(priority, count - 1)[:count]
        self._cost_to_go[best] += _FAILURE_PENALTY * self._steering.stride
        parents = np.resize(best, _GUIDED)
        return parents, guide.targets(self._robot.positions(nodes["state"][parents]), self._rng)


def start_point(robot: Robot, constraint: Constraint, start: Array) -> Array:
    """The start's point in constraint space. If that depends on the control, the safest of some."""
    if not robot.constrains_control:
        return robot.constraint_points(start[None], np.zeros((1, len(robot.controls))))[0]
    directions = np.random.default_rng(0).normal(size=(256, len(robot.controls)))
    lengths = robot.max_control * np.linspace(0, 1, len(directions)) ** 2 / np.linalg.norm(directions, axis=1)
    points = robot.constraint_points(np.tile(start, (len(directions), 1)), lengths[:, None] * directions)
    return points[margins(*constraint.predict(points)).argmax()]


def _likely_positions(
    robot: Robot, constraint: Constraint, start: Array, goal: Array, rng: np.random.Generator
) -> Array:
    """Points on the straight way. On an axis that constraint space shares, the demonstrations know better."""
    visited = rng.choice(constraint.coverage.visited, 256)
    positions = np.linspace(start, goal, len(visited))
    for index, axis in enumerate(robot.goal_axes):
        if axis in robot.axes:
            positions[:, index] = visited[:, robot.axes.index(axis)]
    return positions
