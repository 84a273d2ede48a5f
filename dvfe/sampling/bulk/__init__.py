"""The sampling that only the bulk's corrections need."""
