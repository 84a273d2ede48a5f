"""Every flag and its checks. Nothing here imports TensorFlow."""
