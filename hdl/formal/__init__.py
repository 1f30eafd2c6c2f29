"""What is proved of the gateware."""
