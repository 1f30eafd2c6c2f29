"""What folding in optics needs: the sky's light taken out, and the lanes' detectors measured."""
