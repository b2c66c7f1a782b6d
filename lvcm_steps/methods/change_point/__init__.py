"""`change_point`: a trend that changes at each subject's start of an intervention."""
