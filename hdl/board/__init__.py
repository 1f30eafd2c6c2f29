"""All that surrounds the core on a board."""
