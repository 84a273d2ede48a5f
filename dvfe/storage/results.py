"""`results.json`, the numbers of an evaluation."""

RESULTS = "results.json"
RESULTS_VERSION = 1
