"""The parts of the `semismooth-newton` backend."""
