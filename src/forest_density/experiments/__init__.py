"""Methods and studies: arrays in, tidy tables out."""
