"""What a lab can act on and publish: tables of objects and of batches, and reports."""
