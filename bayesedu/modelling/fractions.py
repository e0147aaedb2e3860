"""A number with a beta prior, as a function of a standard normal one."""

from types import ModuleType

import numpy as np
from scipy import stats
from scipy.interpolate import CubicSpline

from bayesedu.arrays import Floats, Tensor
from .priors import Beta

REACH, PIECES = 8.0, 640


class Fraction:
    """Its log odds are a spline in the normal score, which a graph can differentiate."""

    def __init__(self, prior: Beta) -> None:
        self.prior, self.beta = prior, stats.beta(prior.alpha, prior.beta)
        scores = np.linspace(-REACH, REACH, PIECES + 1)

        def log_quantile(beta: stats.rv_continuous, z: Floats) -> Floats:
            tail = stats.norm.cdf(-abs(z))
            return np.log(np.where(z < 0, beta.ppf(tail), beta.isf(tail)).clip(1e-300))

        rest = log_quantile(stats.beta(prior.beta, prior.alpha), -scores)
        self.powers = CubicSpline(scores, log_quantile(self.beta, scores) - rest).c

    def natural(self, score: Tensor, xp: ModuleType) -> Tensor:
        width, beyond = 2 * REACH / PIECES, xp.clip(score + REACH, 0, 2 * REACH - 1e-9)
        piece = xp.clip(xp.floor(beyond / width).astype("int64"), 0, PIECES - 1)
        powers = self.powers if xp is np else xp.as_tensor(self.powers)
        own, x = powers[:, piece], beyond - width * piece
        return 1 / (1 + xp.exp(-(((own[0] * x + own[1]) * x + own[2]) * x + own[3])))

    def score(self, natural: Floats) -> Floats:
        return stats.norm.ppf(self.beta.cdf(natural)).clip(-REACH, REACH)

    def slope(self, natural: Floats) -> Floats:
        """In the score."""
        return stats.norm.pdf(self.score(natural)) / self.beta.pdf(natural)
