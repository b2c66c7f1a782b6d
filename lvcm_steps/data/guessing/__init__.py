"""A first study for a data file. Each guess is either sure, or left open with its candidates."""
