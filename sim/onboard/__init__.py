"""Evidence for the onboard decoder: an emulated microcontroller, a fuzzer, and frames to try."""
