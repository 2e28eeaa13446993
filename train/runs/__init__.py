"""One training run: its loop, its folder and its TensorBoard log."""
