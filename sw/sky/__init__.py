"""The stars, and the conventions of an attitude."""
