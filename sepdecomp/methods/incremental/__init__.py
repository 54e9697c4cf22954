"""The incremental methods of Bertsekas (2015), which update the multipliers after each block."""
