"""What compiled code stands on: the compiler's settings, threads, and vector arithmetic."""
