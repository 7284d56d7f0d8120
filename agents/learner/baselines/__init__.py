"""The two baselines that the paper compares with: a neural network, and a union of boxes."""
