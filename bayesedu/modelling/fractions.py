"""A number with a beta prior, as a function of a standard normal one."""

from types import ModuleType

import numpy as np
from scipy.special import betainc, betainccinv, betaincinv, betaln, ndtr, ndtri, xlog1py, xlogy

from bayesedu.arrays import Floats, Tensor
from bayesedu.late import interpolate
from .priors import Beta

REACH, PIECES = 8.0, 640


class Fraction:
    """Its log odds are a spline in the normal score, which a graph can differentiate."""

    def __init__(self, prior: Beta) -> None:
        self.prior, a, b = prior, prior.alpha, prior.beta
        scores = np.linspace(-REACH, REACH, PIECES + 1)
        log_odds = _log_quantile(a, b, scores) - _log_quantile(b, a, -scores)
        self.powers = interpolate.CubicSpline(scores, log_odds).c

    def natural(self, score: Tensor, xp: ModuleType) -> Tensor:
        width, beyond = 2 * REACH / PIECES, xp.clip(score + REACH, 0, 2 * REACH - 1e-9)
        piece = xp.clip(xp.floor(beyond / width).astype("int64"), 0, PIECES - 1)
        powers = self.powers if xp is np else xp.as_tensor(self.powers)
        own, x = powers[:, piece], beyond - width * piece
        return 1 / (1 + xp.exp(-(((own[0] * x + own[1]) * x + own[2]) * x + own[3])))

    def score(self, natural: Floats) -> Floats:
        return ndtri(betainc(self.prior.alpha, self.prior.beta, natural)).clip(-REACH, REACH)

    def slope(self, natural: Floats) -> Floats:
        """In the score."""
        a, b = self.prior.alpha, self.prior.beta
        log_density = xlogy(a - 1, natural) + xlog1py(b - 1, -natural) - betaln(a, b)
        return np.exp(-0.5 * self.score(natural) ** 2 - log_density) / np.sqrt(2 * np.pi)


def _log_quantile(a: float, b: float, z: Floats) -> Floats:
    tail = ndtr(-abs(z))
    return np.log(np.where(z < 0, betaincinv(a, b, tail), betainccinv(a, b, tail)).clip(1e-300))
