"""How far the model can be trusted on one matrix."""
