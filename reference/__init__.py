"""Slow, plain, one-channel versions of the methods, written from their formulas."""
