"""What a result shows of itself: what it would have erased, and what it did to each object."""
