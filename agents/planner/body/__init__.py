"""Planning for a robot with a body, as a point in its configuration space."""
