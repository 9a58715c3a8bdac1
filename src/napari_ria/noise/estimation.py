import numpy as np
from .model import NoiseModel
def estimate_channel(sample):
    a = sample.astype(float); lo, hi = np.nanmin(a), np.nanmax(a)
    if not lo < hi: return NoiseModel()
    b = np.where((a == lo) | (a == hi), np.nan, a); d = np.diff(b, axis=-1); d = d[np.isfinite(d)]
    return NoiseModel(read_noise=float(np.median(abs(d))) if d.size else 0, salt=float((a == hi).mean()), pepper=float((a == lo).mean()), value_range=(lo, hi))
