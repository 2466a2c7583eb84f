"""Speed and memory: `make bench` and `make soak`."""
