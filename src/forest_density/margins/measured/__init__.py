"""The margin of measurements. Start at `margin`."""
