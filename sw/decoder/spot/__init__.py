"""Step 2: the shape that a star has in this frame."""
