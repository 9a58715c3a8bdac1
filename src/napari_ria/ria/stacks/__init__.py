"""Low rank along time, depth or channels: a block of pixels over many planes is a matrix."""
