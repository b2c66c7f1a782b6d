"""Figures, sentences and pages, made from the result tables. Nothing here names a method."""
