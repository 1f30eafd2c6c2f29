"""Spots that are found with no catalogue, and those of a solved frame that are in none."""
