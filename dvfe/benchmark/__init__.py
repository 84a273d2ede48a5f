"""Times of the kernels, the training step and the commands."""
