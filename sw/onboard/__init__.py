"""The decoder for a microcontroller: its C sources in ``c/``, its index, its export and its binding."""
