"""The default method."""
import os
import numpy as np
from ..noise.observation import Data, Observation, P
from ..noise.smoothing import *
from ..threads import in_parallel
from .frames import Fit
from .fusion import fuse
from .groups import *
from .matching import *

def grid(length, stride, phase):
    return np.unique(np.r_[0, np.arange(phase % stride, length - PATCH, stride), length - PATCH])

def match(guide, stride, phase, size):
    _, depth, height, width = guide.shape
    ys, xs = grid(height, stride, phase[0]), grid(width, stride, phase[1])
    def strip(rows):
        refs = ((np.arange(depth)[:, None, None] * height + rows[:, None]) * width + xs).ravel().astype(np.int32)
        m = np.zeros((len(refs), size), np.int32)
        match_patches(guide, refs, aligned(5 * WINDOW**2), m)
        return max(min(rows[0] - WINDOW // 2, height - SMALLEST), 0), min(max(rows[-1] - WINDOW // 2, 0) + SMALLEST, height), m
    return in_parallel(strip, np.array_split(ys, -(-height // 64)))

def fit(strips, source, noise, values, weights, opts):
    k = np.kaiser(8, P('KB', 2.0)); window = np.outer(k, k).astype(np.float32).ravel()
    size = strips[0][2].shape[1]
    starts = np.random.default_rng(0).standard_normal((3, size, 16)).astype(np.float32)
    arrays = [np.ascontiguousarray(a, np.float32) for a in (source, noise, values, weights)]
    def strip(item):
        a, b, m = item
        out = np.zeros((2, len(source), b - a, source.shape[2]), np.float32)
        fit_groups(*arrays, m, np.array(opts, float), window, starts, a, out[0], out[1], *workspace(size))
        return out
    out = np.zeros((2, *source.shape), np.float32)
    for (a, b, _), part in zip(strips, in_parallel(strip, strips)):
        out[:, :, a:b] += part
    return out[0] / out[1]

def sm(a, s): return local_mean(a, np.ones_like(a), s)

def spectral(strips, guide, values, trust, var, kappa):
    filled = guide + trust * (values - guide)
    n = sm(var * (trust + (1 - trust) * P('FN', 0.0)), 2.0)
    return fit(strips, filled, np.maximum(n, 0.02*var), values, trust / var, [0, P('SW1', 3), P('IT1', 0), P('BL1', 2), kappa, P('AG1', 0.5), P('EP1', 0.0), 0.0, P('O1', 1), .05])

def wiener(strips, pilot, values, trust, var):
    return fit(strips, pilot, sm(var, 2.0), values, trust / var, [1, P('SW2', 2), P('IT2', 2), P('BL2', 2), P('K2', 1.0), P('AG2', 0.5), P('EP2', 1.0), P('MO', 0.05), P('O2', 1), .05])

def coarse(est, values, trust, var, level, factors):
    if min(est.shape[1:]) < 2 * SMALLEST or level > P('LV', 2): return est
    w = trust / var; cw = halve(w) + 1e-6; base = halve(est)
    cv = base + halve(w * (values - est)) / cw
    f = lambda l: factors[min(l, len(factors) - 1)]
    cvar = halve(var) / 4 * f(level) / f(level - 1) * P('CV', 1.0); ct = halve(trust)
    m = np.maximum(sm(ct, 2.0), 1e-3)
    one = np.ones_like(ct)
    p = spectral(match(base[None], P('CS', 5), (0, 0), P('KC', 64)), base, cv, np.minimum(ct*4,1), cvar / m, P('KAC', 1.0))
    if P('CW', 1):
        p = wiener(match(p[None], P('CS', 5), (2, 2), P('KC', 64)), p, cv, ct, cvar)
    p = coarse(p, cv, ct, cvar, level + 1, factors)
    return est + P('CM', 1.0) * double(sm(p - base, P('CB', 0.7)), est.shape)

def denoise_patches(seen, masks, origin, settings, progress):
    return [one(s, masks, settings, progress) for s in seen]

def one(s, masks, settings, progress):
    guide, data = s.first_look()
    shape = guide.shape
    if min(shape[1:]) < SMALLEST:
        return Fit(guide, np.stack([guide] * len(masks)), data.impulses)
    factors = s.model.correlation or (1.0,)
    f0 = factors[0] * settings.strength**2
    V = lambda e: s.variance(sm(e, P('VS', 1.5))) * np.float32(f0)
    est = guide; unseen = None
    for k, step in enumerate(P('PLAN', 'RCW')):
        progress(k / 6)
        var = V(est)
        if step == 'R':
            st = P('S1', 8)
            fits = np.stack([spectral(match(est[None], st, (i * st // 4, (i * 2 + i // 2) % 4 * st // 4), P('N1', 64)), est, data.values, data.trust * m, var, P('K1', 1.0)) for i, m in enumerate(masks)])
            est = fuse(fits, settings.fusion, P('TAU', 0.0) * np.sqrt(halve(var)))
            if P('UN', 0): unseen = np.where(masks[0], fits[1], fits[0])
        elif step == 'S':
            est = spectral(match(est[None], P('SS', 5), (k, 2 * k), P('N1', 64)), est, data.values, data.trust, var, P('KS', 1.0))
            fits = np.stack([est] * 4)
        elif step == 'W':
            est = wiener(match(est[None], P('S2', 5), (k, 2 * k), P('N2', 64)), est, data.values, data.trust, var)
        elif step == 'C':
            est = coarse(est, data.values, data.trust, var, 1, factors)
        data = s.weigh(est, data, unseen)
    return Fit(est, fits, data.impulses)
