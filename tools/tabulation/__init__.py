"""Makes the shipped table: the physical models, and their joining with dvfe's own points."""
