"""Models from MPS and LP files, with their blocks from a .dec file or found by detection."""
