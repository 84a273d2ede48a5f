"""The terms that add to the Jastrow factor and the backflow."""
