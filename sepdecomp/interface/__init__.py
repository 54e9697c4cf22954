"""All that a method may know of a model: its layout, and the oracles that solve its blocks."""
