"""The Earth's gravity field from satellite tracking."""
