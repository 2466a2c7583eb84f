"""CasADi expressions as machine code that kernels can call."""
