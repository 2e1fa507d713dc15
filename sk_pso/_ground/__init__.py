"""The space, the run and the options: what every algorithm stands on."""
