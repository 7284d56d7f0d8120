"""Where the unknown constraint was tight on optimal demonstrations, and which way it faced."""

from gpcl.agents.learner.kkt.exact import find_contacts

__all__ = ["find_contacts"]
