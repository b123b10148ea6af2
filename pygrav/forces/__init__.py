"""The forces on a satellite besides the static field, and the orbits that result."""
