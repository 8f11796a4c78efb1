"""What `impute` adds to the monotone fit where a table follows one order only roughly."""
