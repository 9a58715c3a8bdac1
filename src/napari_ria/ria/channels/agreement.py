"""Where the channels of a block agree in their detail, and whether one has light of its own."""

import numpy as np

from ...kernels.blurs import gaussian_taps, halve, smooth
from ...kernels.functions import Floats
from ...kernels.matrices import mix, times
from ..stacks.anscombe import Stabilised
from ..stacks.blocks import Block

# Detail is what a Gaussian of the first width takes away. A component's share of the strongest
# one's detail is fitted over a Gaussian of the second, which spans about 300 pixels.
_DETAIL_BLUR = 2.0
_SHARE_BLUR = 5.0
# The deviation of that share over a block: a usual one, and the largest that is believed.
_USUAL_SHARE, _LARGEST_SHARE = 0.15, 0.3
# A residual lacks the noise that the fit has kept, and so has this part of its variance.
_NOISE_LEFT = 0.75
# Spots and filaments lie between Gaussians of these widths. In that band, this many pixels count as
# one sample, and no value counts for more than this many deviations.
_SPOT_BAND = (1.2, 3.0)
_PIXELS_PER_SAMPLE = 6
_CAP = 4.0
# Channels are compared at up to this many halvings. One has detail of its own from this multiple
# of the noise's variance, plus this many standard errors.
_HALVINGS = 4
_OWN_VARIANCE, _OWN_ERRORS = 1.35, 4.0


def with_shared_detail(block: Block, images: Floats) -> Floats:
    """Return the block's denoised `images`, with the detail that they share with the strongest.

    Loadings hold for a whole block, but each object in it has a colour of its own. The weak
    components then hold a faint copy of its detail, which denoising removes. The copy's size is a
    local ridge regression of the residual, and the ridge comes from how much those sizes vary
    beyond chance, so a component that has no such copy is given none.
    """
    if len(images) < 2:
        return images
    details = images - smooth(images, _DETAIL_BLUR)
    strongest = int(np.square(details).sum(axis=(1, 2)).argmax())
    detail = details[strongest]
    weighted = detail / block.variance / np.sum(gaussian_taps(_SHARE_BLUR) ** 2) ** 2
    # Their squares can pass the range of float32.
    side = smooth(weighted * (block.images - images), _SHARE_BLUR).astype(float)
    gram = smooth(weighted * detail, _SHARE_BLUR).astype(float) + 1e-9
    weights = gram / np.square(1 + _USUAL_SHARE**2 * gram)
    excess = np.sum(weights * (side**2 / gram - _NOISE_LEFT), axis=(1, 2), keepdims=True)
    prior = (excess / np.sum(weights * gram, axis=(1, 2), keepdims=True)).clip(0, _LARGEST_SHARE**2)
    prior[strongest] = 0
    return np.asarray(images + detail * side * prior / (1 + prior * gram), np.float32)


def has_own_detail(data: Stabilised) -> bool:
    """Tell whether any of many channels shows detail that the others do not predict.

    Each band of a spectrum is a mixture of the others but for its noise. A stain is not.
    """
    values = data.values / np.sqrt(data.variance.mean(axis=(1, 2), keepdims=True))
    count = len(values)
    for level in range(_HALVINGS):
        values = 2 * halve(values)
        rows = values.reshape(count, -1).astype(float)
        if (freedom := rows.shape[1] - count) < count:
            # Too few pixels to tell, and in doubt they are stains.
            return not level
        rows -= rows.mean(axis=1, keepdims=True)
        # What a regression of each channel on the others leaves.
        unexplained = 1 / np.diag(np.linalg.inv(rows @ rows.T + 1e-6 * np.eye(count))) / freedom
        if unexplained.max() > _OWN_VARIANCE * (1 + _OWN_ERRORS * (2 / freedom) ** 0.5):
            return True
    return False


def own_light(block: Block) -> list[float]:
    """Return two signs that some channel has bright spots that another lacks, in standard errors.

    What the strongest component leaves of that channel is then skewed. If others have such spots
    too the skews cancel, but its square still grows with the channel's own detail. Neither holds
    for noise, or for channels that differ at dark and bright detail alike.
    """
    even = block.data.values / smooth(np.sqrt(block.variance.mean(axis=0, keepdims=True)), 2.0)
    band = (smooth(even, _SPOT_BAND[0]) - smooth(even, _SPOT_BAND[1])).reshape(len(even), -1)
    common = np.linalg.eigh(times(band, band.T))[1][:, -1:]
    unshared: Floats = band - mix(common, mix(common.T, band))
    unshared, own = _capped(unshared), _capped(band)
    products = _centred(np.square(unshared)) * np.stack([_centred(unshared), _centred(own)])
    errors = np.sqrt(_PIXELS_PER_SAMPLE * np.square(products).sum(axis=-1)) + 1e-12
    skew, growth = products.sum(axis=-1) / errors
    # Dark lines in one channel also skew what is left of the others, which are not bright there.
    return [float(np.minimum(skew, 2 * growth).max()), float(growth.max())]


def _capped(rows: Floats) -> Floats:
    return np.asarray(rows / (rows.std(axis=1, keepdims=True) + 1e-12)).clip(-_CAP, _CAP)


def _centred(rows: Floats) -> Floats:
    return np.asarray(rows - rows.mean(axis=1, keepdims=True))
