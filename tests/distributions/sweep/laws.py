"""CDFs that SciPy lacks, built from those that it has or from a density."""

import numpy as np
from scipy import integrate, special
from scipy import stats as st

from tests.distributions.sweep.judge import cdf_of


def mixed(weights, *laws):
    return lambda x: sum(w * cdf_of(law)(x) for w, law in zip(weights, laws, strict=True))


def either(weight, a, b):
    return mixed([weight, 1 - weight], a, b)


def point(value):
    return lambda x: 1.0 * (x >= value)


def finite(masses, first=0):
    ends = np.append(0, np.cumsum(masses) / np.sum(masses))
    return lambda x: ends[np.clip(np.floor(x) - first + 1, 0, len(masses)).astype(int)]


def by_logits(*logits):
    return finite(special.softmax(logits))


def rising(law, inverse, low=-np.inf, high=np.inf):
    """The law of a rising function of a draw, from its inverse and the ends of its range."""
    return lambda x: np.where(x <= low, 0, np.where(x >= high, 1, cdf_of(law)(inverse(x))))


def clipped(law, low, high):
    return lambda x: np.where(x < low, 0, np.where(x >= high, 1, law.cdf(x)))


def folded(law):
    return lambda x: np.maximum(law.cdf(x) - law.cdf(-x), 0)


def truncated(law, low=-np.inf, high=np.inf):
    tail = law.sf if law.cdf(low) > 0.5 else law.cdf
    return lambda x: (tail(np.clip(x, low, high)) - tail(low)) / (tail(high) - tail(low))


def by_density(density, low, high, nodes=40_001):
    grid = np.linspace(low, high, nodes)
    ends = integrate.cumulative_trapezoid(density(grid), grid, initial=0)
    return lambda x: np.interp(x, grid, ends / ends[-1])


def angle(loc, concentration, factor=lambda x: 1):
    density = lambda x: np.exp(concentration * (np.cos(x - loc) - 1)) * factor(x)
    return by_density(density, -np.pi, np.pi, 400_001 if concentration > 100 else 40_001)


def bivariate_angle(loc, first, second, correlation):
    """The first angle of the sine model. The second integrates to a Bessel function."""

    def density(x):
        pull = np.hypot(second, correlation * np.sin(x - loc))
        log = first * np.cos(x - loc) + pull + np.log(special.i0e(pull))
        return np.exp(log - log.max())

    return by_density(density, -np.pi, np.pi)


def projected(a, b):
    """The first coordinate of the direction of a standard normal pair around `(a, b)`."""

    def density(turn):
        along = [a * np.cos(turn) + side * b * np.sin(turn) for side in (1, -1)]
        base = np.exp(-(a**2 + b**2) / 2) / np.sqrt(2 * np.pi)
        return sum(base + t * st.norm.cdf(t) * np.exp((t**2 - a**2 - b**2) / 2) for t in along)

    turns = by_density(density, 0, np.pi)
    return lambda x: 1 - turns(np.arccos(np.clip(x, -1, 1)))


def polya_gamma(scale):
    """NumPyro defines its draw as the first eight terms of a sum of exponentials."""
    rates = 2 * np.pi**2 * np.arange(0.5, 8) ** 2
    weights = [np.prod([r / (r - rate) for r in rates if r != rate]) for rate in rates]
    return mixed(weights, *(st.expon(0, scale / rate) for rate in rates))


def copula_maximum(correlation, marginal):
    """The larger of two draws with one marginal, by Owen's T function."""

    def cdf(x):
        p = np.clip(marginal.cdf(x), 1e-300, 1 - 1e-16)
        return p - 2 * special.owens_t(
            st.norm.ppf(p), np.sqrt((1 - correlation) / (1 + correlation))
        )

    return cdf


def kumaraswamy(a, b):
    return lambda x: 1 - (1 - np.clip(x, 0, 1) ** a) ** b


def beta_negative_binomial(a, b, n):
    k = np.arange(2_000)
    log = special.betaln(a + k, b + n) - special.betaln(n, k + 1) - np.log(n + k)
    return finite(np.exp(log - log.max()))


def nonzero(law):
    return lambda x: np.maximum(cdf_of(law)(x) - law.cdf(0), 0) / law.sf(0)
