"""From a value to its interval of normal scores, and back. Start at `margin`, then `blocks`."""
