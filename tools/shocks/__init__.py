"""The principal Hugoniot of D₂, from runs of dvfe."""
