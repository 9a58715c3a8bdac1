"""A page that shows what was done to one image or to a batch, for a lab book or a paper."""
