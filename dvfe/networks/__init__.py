"""The Keras layers of the protons' density p and of the electrons' ψ, and the two together."""
