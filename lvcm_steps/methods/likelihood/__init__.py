"""What the mixed, change-point and proportions methods share."""
