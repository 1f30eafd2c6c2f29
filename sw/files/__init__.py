"""Pictures, recordings and results as files."""
