"""What the methods solve a window with, where one Gauss-Newton step is not enough."""
