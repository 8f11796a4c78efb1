"""The joint fit: positions, curves and noise of all rows, estimated together."""
