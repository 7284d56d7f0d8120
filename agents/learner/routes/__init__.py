"""The ways from demonstrations to evidence, and the decision between them."""
