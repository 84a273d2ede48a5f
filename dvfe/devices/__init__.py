"""Replicas, clusters of workers, and the collectives between them."""
