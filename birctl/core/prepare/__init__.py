"""What every method learns first: margins, random keys, row scaling and linear scores."""
