"""The host of a Python contract. It starts at boot.py."""
