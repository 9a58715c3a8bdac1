"""Image files, recipes and batches."""
