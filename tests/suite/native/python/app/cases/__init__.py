"""Many cases in one component, in a flat layout."""
