"""Least squares on arcs. Nothing here knows a method or a file of tracking data."""
