"""What the self-check says when a noise model does not fit an image."""


class NoiseModelWarning(UserWarning):
    """The noise model does not fit the image, so the result may keep noise or lose detail."""
