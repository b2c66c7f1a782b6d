"""From cells to a clean table: dates, wide files, derived columns and the rows to keep."""
