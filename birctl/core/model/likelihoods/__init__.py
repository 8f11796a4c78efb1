"""One class for each kind of evidence that a table holds. `protocol.py` says what each offers."""
