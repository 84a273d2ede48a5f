"""Commands: flags in, one call, results out."""
