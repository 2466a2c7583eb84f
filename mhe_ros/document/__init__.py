"""YAML with line numbers, and reading it with every fault named."""
