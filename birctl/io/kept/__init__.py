"""The input table itself with its gaps filled, for --keep-table."""
