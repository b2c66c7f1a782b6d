"""Coverage, test levels and accuracy, against a known truth."""
