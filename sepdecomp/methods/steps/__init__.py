"""Step sizes, block orders and delays, shared with the methods for finite sums."""
