"""A plant's own model: sized from its nameplate, and fitted to its logs."""
