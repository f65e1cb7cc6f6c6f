"""Adaptive protocols as data, and what is done with them: verify, simulate and export."""
