"""Models of image sensors, which stand behind the pins of a simulated board."""
