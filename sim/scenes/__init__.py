"""Seeded skies, and the pictures that cameras take of them."""
