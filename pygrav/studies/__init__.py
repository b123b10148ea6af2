"""Closed-loop studies: simulate, recover, compare and report every case of a scenario."""
