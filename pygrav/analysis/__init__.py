"""Evaluating, comparing and validating gravity fields and their residuals."""
