"""What any call needs: checked arguments, threads, memory, messages and safe writing."""
