"""Which demonstrations to ask for next. Like the learner and the planner, it never sees the true constraint."""

from gpcl.agents.asker.asker import Asker
from gpcl.agents.request import Request

__all__ = ["Asker", "Request"]
