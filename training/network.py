"""The network in PyTorch. `napari_ria.ria.learned.network` runs the same layers without it."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from napari_ria.ria.learned.features import FEATURES, GATED
from napari_ria.ria.learned.network import DISTANCES
from napari_ria.ria.learned.weights import Kind

#: Channels at a half, a quarter and an eighth of the image's size.
WIDTHS = (32, 48, 64)
# For each input of the network for stacks, the like one of the network for frames, or -1.
_SHARED_FEATURES = [0, 1, 2, 3, 4, 5, -1, -1, 7, 8, -1, 11]
# The weights of two parts of the loss; see `loss_of`.
_OFFSET = {"frames": 0.5, "stacks": 0.15}
_DIMMING = 0.25
# Where the processor has these instructions a step takes half the time. Elsewhere it takes longer.
_HAS_BFLOAT16 = torch.cpu._is_avx512_bf16_supported()


def _layer(inputs: int, outputs: int, size: int = 3) -> nn.Conv2d:
    return nn.Conv2d(inputs, outputs, size, padding=size // 2)


class Block(nn.Module):
    """Two layers whose result is added to their input. It also reads planes at a `distance`."""

    def __init__(self, width: int, distance: int) -> None:
        super().__init__()
        self.first, self.second = _layer(width, width), _layer(width, width)
        self.distance = distance
        if distance:
            self.before, self.after = (_zeroed(_layer(width, width, 1)) for _ in range(2))

    def forward(self, values: Tensor, planes: int) -> Tensor:
        hidden = self.first(values).relu()
        values = values + self.second(hidden)
        if not (far := self.distance):
            return values
        before, after = (
            layer(hidden).permute(0, 2, 3, 1).unflatten(0, (-1, planes))
            for layer in (self.before, self.after)
        )
        before = torch.cat([before[:, 1 : far + 1].flip(1), before[:, :-far]], 1)
        after = torch.cat([after[:, far:], after[:, -far - 1 : -1].flip(1)], 1)
        return values + (before + after).flatten(0, 1).permute(0, 3, 1, 2)


class Network(nn.Module):
    """A residual U-Net that starts at half size."""

    def __init__(self, kind: Kind) -> None:
        super().__init__()
        self.kind, (half, quarter, eighth) = kind, WIDTHS
        self.head = _layer(4 * FEATURES, half)
        widths = zip((half, quarter, eighth, eighth, quarter, half), DISTANCES, strict=True)
        self.blocks = nn.ModuleList(Block(width, far * (kind == "stacks")) for width, far in widths)
        self.down = nn.ModuleList([_layer(4 * half, quarter, 1), _layer(4 * quarter, eighth, 1)])
        self.up = nn.ModuleList([_layer(eighth, 4 * quarter, 1), _layer(quarter, 4 * half, 1)])
        # The gates, a plain term, the error, and the residual's share; rounded up to fill vectors.
        self.tail = _zeroed(_layer(half, 4 * 4 * -(-(GATED[kind] + 3) // 4)))

    def forward(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        """Return the correction and the logarithm of its error's variance, by (crop, plane, y, x).

        `inputs` has the axes (crop, plane, feature, y, x); for stacks, the residual follows them.
        """
        planes, gated, given = inputs.shape[1], GATED[self.kind], inputs.flatten(0, 1)
        half = self.blocks[0](self.head(fold(given[:, :FEATURES])), planes)
        quarter = self.blocks[1](self.down[0](fold(half)), planes)
        eighth = self.blocks[3](self.blocks[2](self.down[1](fold(quarter)), planes), planes)
        quarter = self.blocks[4](quarter + unfold(self.up[0](eighth)), planes)
        half = self.blocks[5](half + unfold(self.up[1](quarter)), planes)
        gates, plain, error, passed, _ = (
            unfold(self.tail(half)).float().tensor_split([gated + n for n in range(4)], 1)
        )
        correction = ((gates * given[:, :gated]).sum(1, keepdim=True) + plain) / 4
        if self.kind == "stacks":
            correction = correction + torch.sigmoid(2 * passed - 3) * given[:, FEATURES, None]
        return correction[:, 0].unflatten(0, (-1, planes)), (2 * error[:, 0] - 3).unflatten(
            0, (-1, planes)
        )

    def for_stacks(self) -> "Network":
        """Return a network for stacks that starts from what this one has learned of frames."""
        network, state = Network("stacks"), self.state_dict()
        head = state["head.weight"].unflatten(1, (4, FEATURES))[:, :, _SHARED_FEATURES]
        state["head.weight"] = (
            head * (torch.tensor(_SHARED_FEATURES) >= 0)[:, None, None]
        ).flatten(1, 2)
        network.load_state_dict({n: v for n, v in state.items() if "tail" not in n}, strict=False)
        return network


def _zeroed(layer: nn.Conv2d) -> nn.Conv2d:
    nn.init.zeros_(layer.weight)
    nn.init.zeros_(layer.bias)
    return layer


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
        found = network(batch[:, :, :-2])
    # The planes of a crop lie one under the other from here on.
    correction, log_variance, wide_band, right, counts = (
        part.flatten(1, 2) for part in (*found, batch[:, :, 3], batch[:, :, -2], batch[:, :, -1])
    )
    errors, pixels = (correction - right) * counts, counts.sum((1, 2)) + 1
    squares = errors.square().sum((1, 2)) / pixels
    # Labs measure light over areas, so the error of local means counts once more.
    means = functional.avg_pool2d(errors[:, None], 6, 2).square().mean((1, 2, 3))
    # Least squares dims whatever is near the noise. That part of the error counts a little more.
    detail = _visible_detail(wide_band, right) * counts
    dimming = (errors * detail).sum((1, 2)).square() / (detail.square().sum((1, 2)) + 10) / pixels
    # The logarithm makes a decibel worth about the same in every crop. The offset keeps empty
    # crops, where the error can fall without end, from outweighing the rest.
    offset = _OFFSET[network.kind] * before
    quality = torch.log(offset + squares + means + _DIMMING * dimming + 0.003).mean()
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
