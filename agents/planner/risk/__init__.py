"""The probability that a whole motion is unsafe: where it is checked, bounds on it, and its certificate."""
