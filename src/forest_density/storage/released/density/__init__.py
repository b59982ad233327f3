"""The densities of formats 1 to 4, as `Conditionals`. They score and draw; nothing here fits."""
