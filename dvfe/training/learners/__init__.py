"""What a step learns from its samples. Each learner follows the Protocol of `protocol.py`."""
