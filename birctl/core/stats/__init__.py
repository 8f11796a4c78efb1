"""General numerical tools, which know nothing of the monotone model."""
