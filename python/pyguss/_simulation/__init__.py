"""`schedule`: a scheduler run over a series of channels, and the record of that run."""
