"""The links that differ between two conditions. Start at `changes`."""
