"""Kernel pairs: `name.py` (Numba, and the function that picks a side) and `name.cu`."""
