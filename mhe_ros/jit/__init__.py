"""What the compiled kernels stand on: records, array views, SIMD lanes and the code cache."""
