"""The two networks, and the jets that give their derivatives."""
