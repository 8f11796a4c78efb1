"""A regular package, so that a library which installs one of this name cannot hide it."""
