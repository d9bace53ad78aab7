"""Threads and matrix products. They are fast, and know nothing of PLS."""
