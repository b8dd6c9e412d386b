"""Studies that run the optimiser or a controller over many cases."""
