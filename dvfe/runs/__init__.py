"""Configuration, stored formats, and the train and evaluate loops."""
