"""Stored formats: snapshots, checkpoints, logs, SavedModels and the authors' files."""
