"""Learn what a robot must not do from a few demonstrations. Throughout, g <= 0 is safe."""
