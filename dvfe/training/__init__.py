"""The distributed step, the loop around it, and how a run starts."""
