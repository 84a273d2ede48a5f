"""What both networks are built from: jets, pairs, determinants, weights and the backbone."""
