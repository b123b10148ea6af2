"""Readers and writers of files. Each format is one module."""
