"""From gateware to Verilog, netlists and bitstreams."""
