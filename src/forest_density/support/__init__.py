"""What every layer shares: errors, compilation, threads, memory and files."""
