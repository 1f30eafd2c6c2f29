"""The cocotb benches, with their ports, stimulus and runner."""
