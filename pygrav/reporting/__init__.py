"""Plots on matplotlib axes, and the self-contained HTML reports made of them."""
