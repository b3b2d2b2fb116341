"""What changes the weights. Everything here loads PyTorch."""
