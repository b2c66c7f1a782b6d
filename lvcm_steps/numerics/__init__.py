"""Arrays in, arrays out. Rows are sorted by subject, then time."""
