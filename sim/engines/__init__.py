"""The simulators that run the gateware."""
