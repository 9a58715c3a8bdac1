"""The network in PyTorch. `napari_ria.ria.learned.network` runs the same layers without it."""

import torch
from torch import Tensor, nn
from torch.nn import functional

FEATURES, GATED = 12, 5
#: Channels at a half, a quarter and an eighth of the image's size.
WIDTHS = (32, 48, 64)
# The weights of two parts of the loss; see `loss_of`.
_OFFSET = 0.5
_DIMMING = 0.25
# Where the processor has these instructions a step takes half the time. Elsewhere it takes longer.
_HAS_BFLOAT16 = torch.cpu._is_avx512_bf16_supported()


def _layer(inputs: int, outputs: int, size: int = 3) -> nn.Conv2d:
    return nn.Conv2d(inputs, outputs, size, padding=size // 2)


class Block(nn.Module):
    """Two layers whose result is added to their input."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.first, self.second = _layer(width, width), _layer(width, width)

    def forward(self, values: Tensor) -> Tensor:
        return values + self.second(self.first(values).relu())


class Network(nn.Module):
    """A residual U-Net that starts at half size."""

    def __init__(self) -> None:
        super().__init__()
        half, quarter, eighth = WIDTHS
        self.head = _layer(4 * FEATURES, half)
        self.blocks = nn.ModuleList(map(Block, (half, quarter, eighth, eighth, quarter, half)))
        self.down = nn.ModuleList([_layer(4 * half, quarter, 1), _layer(4 * quarter, eighth, 1)])
        self.up = nn.ModuleList([_layer(eighth, 4 * quarter, 1), _layer(quarter, 4 * half, 1)])
        # Seven outputs a pixel, and an eighth that fills the vectors.
        self.tail = _layer(half, 4 * (GATED + 3))
        nn.init.zeros_(self.tail.weight)
        nn.init.zeros_(self.tail.bias)

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """Return the correction and the logarithm of its error's variance."""
        half = self.blocks[0](self.head(fold(features)))
        quarter = self.blocks[1](self.down[0](fold(half)))
        eighth = self.blocks[3](self.blocks[2](self.down[1](fold(quarter))))
        quarter = self.blocks[4](quarter + unfold(self.up[0](eighth)))
        half = self.blocks[5](half + unfold(self.up[1](quarter)))
        out = unfold(self.tail(half)).float()
        correction = (out[:, :GATED] * features[:, :GATED]).sum(1) + out[:, GATED]
        return correction / 4, 2 * out[:, GATED + 1] - 3


def fold(values: Tensor) -> Tensor:
    """Halve the size; the channels of the four pixels of a block follow each other."""
    count, channels, height, width = values.shape
    blocks = values.permute(0, 2, 3, 1).reshape(count, height // 2, 2, width // 2, 2 * channels)
    return blocks.transpose(2, 3).reshape(count, height // 2, width // 2, -1).permute(0, 3, 1, 2)


def unfold(values: Tensor) -> Tensor:
    """Undo `fold`."""
    count, channels, height, width = values.shape
    blocks = values.permute(0, 2, 3, 1).reshape(count, height, width, 2, channels // 2)
    return blocks.transpose(2, 3).reshape(count, 2 * height, 2 * width, -1).permute(0, 3, 1, 2)


def loss_of(network: Network, batch: Tensor, before: Tensor) -> tuple[Tensor, Tensor]:
    """Return the loss, and the mean gain in dB over the fits alone.

    `batch` holds crops of examples, and `before` the mean square error of each one's whole example.
    """
    with torch.autocast("cpu", torch.bfloat16, enabled=_HAS_BFLOAT16):
        correction, log_variance = network(batch[:, :FEATURES])
    right, counts = batch[:, FEATURES], batch[:, FEATURES + 1]
    errors, pixels = (correction - right) * counts, counts.sum((1, 2)) + 1
    squares = errors.square().sum((1, 2)) / pixels
    # Labs measure light over areas, so the error of local means counts once more.
    means = functional.avg_pool2d(errors[:, None], 6, 2).square().mean((1, 2, 3))
    # Least squares dims whatever is near the noise. That part of the error counts a little more.
    detail = _visible_detail(batch[:, 3], right) * counts
    dimming = (errors * detail).sum((1, 2)).square() / (detail.square().sum((1, 2)) + 10) / pixels
    # The logarithm makes a decibel worth about the same in every crop. The offset keeps empty
    # crops, where the error can fall without end, from outweighing the rest.
    quality = torch.log(_OFFSET * before + squares + means + _DIMMING * dimming + 0.003).mean()
    bounded = log_variance.clamp(-9, 6)
    surprise = torch.log1p(errors.detach().square() * torch.exp(-bounded) / 16) * 17 + bounded
    gain = 10 * torch.log10((right.square().sum((1, 2)) + 1) / (squares * pixels + 1)).mean()
    return quality + 0.04 * (surprise * counts).mean(), gain.detach()


def _visible_detail(wide_band: Tensor, right: Tensor) -> Tensor:
    """Return the true scene minus its wide mean, where that has the energy to be seen.

    `wide_band` is the input that holds the same of the estimate; its compression is undone here.
    """
    estimated = wide_band * (wide_band.abs() + torch.sqrt(wide_band.square() + 64)) / 16
    detail = (estimated + right)[:, None]
    energy = functional.avg_pool2d(detail.square(), 8, 4, 4) * 64
    visible = functional.interpolate(energy, detail.shape[2:], mode="bilinear", align_corners=True)
    # Bright structure is kept anyway, and would hide the dim beside it.
    return (detail * (visible / 5 - 1.5).clamp(0, 1) / (1 + visible / 60))[:, 0]
