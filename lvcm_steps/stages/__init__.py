"""The stages of a study as pure functions. The workflow's steps and `fit` both call these."""
