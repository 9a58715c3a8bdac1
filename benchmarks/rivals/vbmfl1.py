"""Variational Bayesian matrix factorisation under Laplace noise (VBMFL1; Zhao et al., 2015).

An entry is Gaussian about uᵢ·vⱼ, with a variance of its own that is exponentially distributed,
which makes the noise Laplacian. Each uᵢ and vⱼ is Gaussian, with a precision of its own under a
vague gamma prior. The mean-field updates are derived from that model and have not been checked
against the authors' code. This version starts from the SVD and runs a fixed number of sweeps.
"""

import numpy as np
from numpy.typing import NDArray

# The shape and the rate of the gamma priors.
_VAGUE = 1e-6


def vbmfl1(image: NDArray, rank: int, sweeps: int = 25) -> NDArray:
    """Return the posterior mean of the matrix of this `rank` that underlies `image`."""
    left, values, right = np.linalg.svd(image, full_matrices=False)
    u, v = (vectors[:, :rank] * np.sqrt(values[:rank]) for vectors in (left, right.T))
    uu, vv = _outer(u), _outer(v)
    mean_variance = np.mean(np.square(image - u @ v.T)) + _VAGUE
    for _ in range(sweeps):
        errors = np.maximum(image * (image - 2 * u @ v.T) + _flat(uu) @ _flat(vv).T, _VAGUE**2)
        # The posterior of each entry's precision is inverse Gaussian, with this mean.
        precisions = np.sqrt(2 / (mean_variance * errors))
        mean_variance = np.mean(1 / precisions) + mean_variance / 2
        u, uu = _update(image, precisions, uu, v, vv)
        v, vv = _update(image.T, precisions.T, vv, u, uu)
    return u @ v.T


def _update(
    image: NDArray, precisions: NDArray, uu: NDArray, v: NDArray, vv: NDArray
) -> tuple[NDArray, NDArray]:
    """Return the first and second moments of each row's factor, given the columns' moments."""
    rank = v.shape[1]
    prior = (_VAGUE + rank / 2) / (_VAGUE + np.trace(uu, axis1=1, axis2=2) / 2)
    evidence = (precisions @ _flat(vv)).reshape(-1, rank, rank)
    covariance = np.linalg.inv(evidence + prior[:, None, None] * np.eye(rank))
    u = np.einsum("ikl,il->ik", covariance, (precisions * image) @ v)
    return u, covariance + _outer(u)


def _outer(vectors: NDArray) -> NDArray:
    return vectors[:, :, None] * vectors[:, None, :]


def _flat(moments: NDArray) -> NDArray:
    return moments.reshape(len(moments), -1)
