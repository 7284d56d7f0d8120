"""What the demonstrator does differently for a robot with a body, which may have too many joints for a grid."""
