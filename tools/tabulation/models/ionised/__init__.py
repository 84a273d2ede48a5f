"""Models of the fluid with free electrons. They work in hartree and bohr."""
