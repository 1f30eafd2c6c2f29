"""The two gates, which take off the background and zero all but the stars."""
