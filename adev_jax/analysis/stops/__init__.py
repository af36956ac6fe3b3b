"""Where `stop_gradient` cuts the path from a draw to the loss."""
