"""From the posterior to what the user asked for. docs/code.md says which module does what."""
