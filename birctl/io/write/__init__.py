"""Results out: every output of a run appears whole, or none does. Start at `outputs.Outputs`."""
