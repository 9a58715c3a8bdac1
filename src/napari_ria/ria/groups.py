"""LRMF-AM of groups of similar patches."""

import numpy as np

from ..simd import (LANES, add_rows, kernel, load, load_rows, multiply_add, splat, spread, store, total)
from .matching import PATCH, Indices
from .matrices import Floats, aligned, multiply

PIXELS = PATCH * PATCH
BLOCKS = 3


def workspace(size: int) -> tuple[Floats, ...]:
    return (aligned(8, size, PIXELS), aligned(BLOCKS, PIXELS, LANES), aligned(BLOCKS, LANES, PIXELS),
        aligned(6, BLOCKS, size, LANES), aligned(BLOCKS, LANES), aligned(4, PIXELS))


@kernel
def gather(image, patches, out):
    width = image.shape[2]
    for row in range(len(patches)):
        for part in range(4):
            store(out, row * PIXELS + part * LANES, load_rows(image, patches[row] + 2 * part * width, width))


@kernel
def centre(group, mean):
    size = len(group)
    energy = splat(0)
    for part in range(0, PIXELS, LANES):
        sums = splat(0)
        for row in range(size):
            sums = sums + load(group, row * PIXELS + part)
        sums = sums * splat(1 / size)
        store(mean, part, sums)
        for row in range(size):
            value = load(group, row * PIXELS + part) - sums
            store(group, row * PIXELS + part, value)
            energy = multiply_add(value, value, energy)
    return total(energy)


@kernel
def column_dots(matrix, column):
    s0 = s1 = s2 = s3 = splat(0)
    for at in range(0, matrix.size, 4 * LANES):
        s0 = multiply_add(spread(matrix, at + column), load(matrix, at), s0)
        s1 = multiply_add(spread(matrix, at + LANES + column), load(matrix, at + LANES), s1)
        s2 = multiply_add(spread(matrix, at + 2 * LANES + column), load(matrix, at + 2 * LANES), s2)
        s3 = multiply_add(spread(matrix, at + 3 * LANES + column), load(matrix, at + 3 * LANES), s3)
    return (s0 + s1) + (s2 + s3)


@kernel
def orthonormalise(matrix, scratch):
    for column in range(LANES):
        store(scratch, 0, column_dots(matrix, column))
        norm = scratch[column]
        inverse = np.float32(1) / norm if norm > 1e-20 else np.float32(0)
        for other in range(LANES):
            scratch[other] = -scratch[other] * inverse if other > column else np.float32(0)
        scratch[LANES + column] = np.sqrt(inverse)
        ratios = load(scratch, 0)
        for at in range(0, matrix.size, LANES):
            store(matrix, at, multiply_add(spread(matrix, at + column), ratios, load(matrix, at)))
    scales = load(scratch, LANES)
    for at in range(0, matrix.size, LANES):
        store(matrix, at, load(matrix, at) * scales)


@kernel
def fit_groups(source, source_noise, values, weights, matches, opts, window, starts, first, sums, counts, big, bases, transposed, small, priors, vectors):
    size = matches.shape[1]
    height, width = source.shape[1:]
    S, Y, W, F, T = big[0], big[1], big[2], big[3], big[4]
    mean, scratch = vectors[0], vectors[1]
    pilot, sweeps, iters, maxblocks, kappa, aggp, epsf, more = opts[0] > 0, int(opts[1]), int(opts[2]), int(opts[3]), opts[4], opts[5], opts[6], opts[7]
    flat = source_noise.reshape(-1)
    for group in range(len(matches)):
        patches = matches[group]
        gather(source, patches, S)
        gather(values, patches, Y)
        gather(weights, patches, W)
        noise = 0.0
        for row in range(size):
            noise += flat[patches[row] + 3 * width + 3]
        noise /= size
        energy = centre(S, mean)
        scale = np.float32(1 / np.sqrt(energy + 1e-12))
        blocks = 0
        used = 0
        while blocks < maxblocks:
            V, C = bases[blocks], small[0, blocks]
            for at in range(0, C.size, LANES):
                store(C, at, load(starts, blocks * C.size + at))
            for sweep in range(sweeps):
                multiply(S, True, C, V)
                for at in range(0, V.size, LANES):
                    store(V, at, load(V, at) * splat(scale))
                if sweep > 0 or sweeps == 1 or opts[8] > 0:
                    orthonormalise(V, scratch)
                multiply(S, False, V, C)
                if sweep < sweeps - 1:
                    for at in range(0, C.size, LANES):
                        store(C, at, load(C, at) * splat(scale))
            e = splat(0)
            for at in range(0, C.size, LANES):
                e = multiply_add(load(C, at), load(C, at), e)
            store(scratch, 0, e)
            alive = 0
            for j in range(LANES):
                s2 = scratch[j]
                energy -= s2
                if pilot:
                    lam = kappa * s2 / size
                    g = lam / (lam + noise)
                    alive += g > more
                else:
                    n = noise * kappa
                    q = s2 - n * (size + PIXELS)
                    d = q * q - 4 * size * PIXELS * n * n
                    g = np.sqrt(d) / s2 if q > 0 and d > 0 else 0.0
                    lam = noise * g / max(1 - g, 1e-6)
                    alive += g > more
                priors[blocks, j] = max(lam, 1e-9 * noise)
                scratch[j] = 1.0 if pilot else g
            used += alive
            Vt = transposed[blocks]
            for i in range(PIXELS):
                for j in range(LANES):
                    Vt[j, i] = V[i, j]
            blocks += 1
            last = alive < LANES or blocks == maxblocks
            if not last:
                multiply(C, False, Vt, T)
                for at in range(0, S.size, LANES):
                    store(S, at, load(S, at) - load(T, at))
            gains = load(scratch, 0)
            for at in range(0, C.size, LANES):
                store(C, at, load(C, at) * gains)
            if last:
                break
        eps = epsf * max(energy / (size * PIXELS) - (0.0 if pilot else noise), 0.0)
        for at in range(0, F.size, LANES):
            store(F, at, load(mean, at % PIXELS))
        for b in range(blocks):
            multiply(small[0, b], False, transposed[b], T)
            for at in range(0, F.size, LANES):
                store(F, at, load(F, at) + load(T, at))
        ws = splat(0)
        for at in range(0, W.size, LANES):
            w = load(W, at)
            w = w / multiply_add(w, splat(eps), splat(1))
            store(W, at, w)
            ws = ws + w
        wbar = total(ws) / W.size
        dof = 0.0
        for b in range(blocks):
            for j in range(LANES):
                dof += priors[b, j] * wbar / (1 + priors[b, j] * wbar)
        previous = np.float32(0)
        for it in range(iters + 1 if iters else 0):
            if it == 0 or it == iters:
                for part in range(0, PIXELS, LANES):
                    a, c = splat(0), splat(opts[9] * size * wbar + 1e-20)
                    for at in range(part, W.size, PIXELS):
                        a = multiply_add(load(W, at), load(Y, at) - load(F, at), a)
                        c = c + load(W, at)
                    a = a / c
                    for at in range(part, W.size, PIXELS):
                        store(F, at, load(F, at) + a)
            if it == iters:
                break
            for at in range(0, W.size, LANES):
                store(T, at, load(W, at) * (load(Y, at) - load(F, at)))
            rz = splat(0)
            for b in range(blocks):
                G, Z, C = small[1, b], small[2, b], small[0, b]
                multiply(T, False, bases[b], G)
                ridge = splat(1) / load(priors, b * LANES)
                pre = splat(1) / (ridge + splat(wbar))
                for at in range(0, G.size, LANES):
                    g_ = load(G, at) - ridge * load(C, at)
                    store(Z, at, g_ * pre)
                    rz = multiply_add(g_, g_ * pre, rz)
            rho = total(rz)
            beta = splat(rho / previous if previous > 0 else 0)
            previous = rho
            curve = splat(0)
            for b in range(blocks):
                Z, D = small[2, b], small[3, b]
                ridge = splat(1) / load(priors, b * LANES)
                for at in range(0, D.size, LANES):
                    d_ = multiply_add(beta, load(D, at), load(Z, at))
                    store(D, at, d_)
                    curve = multiply_add(d_ * ridge, d_, curve)
                multiply(D, False, transposed[b], T if b == 0 else S)
                if b:
                    for at in range(0, T.size, LANES):
                        store(T, at, load(T, at) + load(S, at))
            for at in range(0, T.size, LANES):
                curve = multiply_add(load(T, at) * load(W, at), load(T, at), curve)
            step = splat(rho / (total(curve) + 1e-30))
            for at in range(0, T.size, LANES):
                store(F, at, multiply_add(step, load(T, at), load(F, at)))
            for b in range(blocks):
                C, D = small[0, b], small[3, b]
                for at in range(0, C.size, LANES):
                    store(C, at, multiply_add(step, load(D, at), load(C, at)))
        weight = splat((1 + dof) ** -aggp)
        rows = sums.shape[1]
        for row in range(size):
            at = patches[row]
            at -= first * width + at // (height * width) * (height - rows) * width
            for part in range(4):
                i = row * PIXELS + part * LANES
                f = load(F, i)
                f = multiply_add(splat(eps) * load(W, i), load(Y, i) - f, f)
                w = weight * load(window, part * LANES)
                add_rows(sums, at + 2 * part * width, width, w * f)
                add_rows(counts, at + 2 * part * width, width, w)
