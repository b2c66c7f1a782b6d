"""One reader for each kind of file, and what turns their cells into typed columns."""
