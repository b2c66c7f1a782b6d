"""The points of the further figures in a report. No estimate depends on them."""
