"""Checks of what a table means, whatever it was read from. Each warning names what settles it."""
