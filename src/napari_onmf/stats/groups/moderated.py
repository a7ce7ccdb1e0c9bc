"""The moderated t-test (Smyth 2004), in which many features lend each other their variances."""

import numpy as np
from scipy import optimize, special, stats

FEWEST_FEATURES = 10
"""With fewer, no prior can be learnt, and the test is the ordinary t-test."""

_PER_KNOT, _MOST_KNOTS = 100, 12
_MOST_PRIOR_DF = 60.0
# A real change moves a region's border a little, and with it the mean of every other channel.
_LEAST_DEVIATION = 0.05  # log2
_ENOUGH_FEATURES, _MOST_CORRELATION = 2000, 0.99


def moderated_test(
    values: np.ndarray,
    design: np.ndarray,
    levels: np.ndarray | None,
    subjects: np.ndarray | None = None,
    inflation: float = 1.0,
) -> tuple[np.ndarray, np.ndarray]:
    """Fit a linear model to each feature; return its last coefficient and the p-value of that.

    Parameters
    ----------
    values : numpy.ndarray
        (units, features).
    design : numpy.ndarray
        (units, coefficients) of full rank, with fewer columns than rows.
    levels : numpy.ndarray or None
        Each feature's log2 abundance, with which its variance may change. With None, the features
        are not alike enough to lend each other anything, and this is the ordinary t-test.
    subjects : numpy.ndarray, optional
        Each unit's subject. Those of one subject share a correlation that all features have in
        common (Smyth, Michaud and Scott 2005), and the fit is by generalised least squares.
    inflation : float
        A factor on the variances, for an error that the residuals do not show.
    """
    df = float(len(design) - design.shape[1])
    if subjects is not None:
        whitening = _whitening(subjects, subject_correlation(values, design, subjects))
        values, design = whitening @ values, whitening @ design
    inverse = np.linalg.pinv(design)
    coefficients = inverse @ values
    variances = np.sum((values - design @ coefficients) ** 2, axis=0) / df
    variances = variances.clip(1e-12)  # rounding must not pass for a difference without scatter
    if levels is not None and len(variances) >= FEWEST_FEATURES:
        prior, prior_df = fit_prior(variances, df, levels)
        moderated = (prior_df * prior + df * variances) / (prior_df + df)
        # A few ions vary far more than the rest, and drawn all the way down they would be findings.
        variances = np.maximum(moderated, (moderated + variances) / 2)
        df += prior_df
    elif subjects is not None:  # the correlation is then as uncertain as the variance
        df = max(min(df, len(np.unique(subjects)) - design.shape[1]), 1)
    if levels is not None:
        variances = variances.clip(_LEAST_DEVIATION**2)
    t = coefficients[-1] / np.sqrt(inflation * variances * (inverse[-1] @ inverse[-1]))
    return coefficients[-1], 2 * stats.t.sf(np.abs(t), df)


def subject_correlation(values: np.ndarray, design: np.ndarray, subjects: np.ndarray) -> float:
    """Return the correlation within a subject, by restricted maximum likelihood of all features."""
    df, count = len(design) - design.shape[1], values.shape[1]
    values = values[:, :: count // _ENOUGH_FEATURES + 1]

    def cost(correlation: float) -> float:
        whitening = _whitening(subjects, correlation)
        basis, triangle = np.linalg.qr(whitening @ design)
        white = whitening @ values
        squares = np.sum((white - basis @ (basis.T @ white)) ** 2, axis=0).clip(1e-12)
        volume = np.log(np.abs(np.diag(triangle))).sum() - np.log(np.diag(whitening)).sum()
        return float(df * np.log(squares).sum() + 2 * volume * len(squares))

    # A few pairs of a few features can agree by chance, and must not then pass for exact.
    pairs = (len(subjects) - len(np.unique(subjects))) * count
    most = min(pairs**2 / (pairs**2 + 9), _MOST_CORRELATION)
    return (
        float(optimize.minimize_scalar(cost, bounds=(0, most), method="bounded").x) if most else 0
    )


def _whitening(subjects: np.ndarray, correlation: float) -> np.ndarray:
    """Return the triangular matrix that makes the units independent."""
    correlations = np.where(subjects[:, None] == subjects, correlation, 0.0)
    np.fill_diagonal(correlations, 1)
    return np.linalg.inv(np.linalg.cholesky(correlations))


def fit_prior(variances: np.ndarray, df: float, levels: np.ndarray) -> tuple[np.ndarray, float]:
    """Return each feature's prior variance and their degrees of freedom, by moments of logs."""
    logs = np.log(variances.clip(1e-5 * np.median(variances)))
    logs += np.log(df / 2) - special.digamma(df / 2)
    count = np.clip(len(logs) // _PER_KNOT, min(len(logs) // 15 + 1, 4), _MOST_KNOTS)
    knots = np.unique(np.quantile(levels, np.linspace(0, 1, count)))
    basis = np.column_stack([np.interp(levels, knots, own) for own in np.eye(len(knots))])
    trend = basis @ np.linalg.lstsq(basis, logs, rcond=None)[0]  # a broken line
    # The estimate of the scatter errs both ways, and too little of it would make false findings.
    scatter = np.sum((logs - trend) ** 2) / (len(logs) - len(knots)) * (1 + 2 / np.sqrt(len(logs)))
    excess = np.clip(scatter - _trigamma(df / 2), _trigamma(_MOST_PRIOR_DF / 2), 1e3)
    half = optimize.brentq(lambda x: _trigamma(x) - excess, 1e-3, _MOST_PRIOR_DF)
    return np.exp(trend + special.digamma(half) - np.log(half)), 2 * half


def false_discovery_rates(p_values: np.ndarray, any_dependence: bool = False) -> np.ndarray:
    """Return q-values by Benjamini and Hochberg, or Benjamini and Yekutieli. NaN is no test."""
    rates, tested = np.full(len(p_values), np.nan), ~np.isnan(p_values)
    if tested.any():
        method = "by" if any_dependence else "bh"
        rates[tested] = stats.false_discovery_control(p_values[tested], method=method)
    return rates


def _trigamma(x: float) -> float:
    return float(special.polygamma(1, x))
