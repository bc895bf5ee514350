"""Readers, which turn files into records, and the loader, which stores them."""
