"""Error bars, structure and figures."""
