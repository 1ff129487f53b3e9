"""What one call may use and say: threads, memory, progress, warnings and checked arguments."""
