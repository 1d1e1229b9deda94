"""Nested 1-D spaces, their sparse tensor products, and the ways in and out: projection and evaluation."""
