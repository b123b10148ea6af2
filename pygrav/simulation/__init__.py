"""The mission simulator: a scenario in, lake tables out."""
