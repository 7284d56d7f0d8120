"""The paper's own recipe, and the two baselines that it compares with: a neural network, and a union of boxes."""
