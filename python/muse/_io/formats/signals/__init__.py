"""Formats that hold a signal, and state its channels and its rate."""
