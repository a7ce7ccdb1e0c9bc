"""The moderated t-test (Smyth 2004), in which many features lend each other their variances."""

import numpy as np
from scipy import optimize, special, stats

_FEWEST_FEATURES = 10  # from which a prior can be learnt
_PER_KNOT, _MOST_KNOTS = 40, 12
_MOST_PRIOR_DF = 60.0


def moderated_test(
    values: np.ndarray, design: np.ndarray, levels: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Fit a linear model to each feature; return its last coefficient and the p-value of that.

    Parameters
    ----------
    values : numpy.ndarray
        (units, features).
    design : numpy.ndarray
        (units, coefficients) of full rank, with fewer columns than rows.
    levels : numpy.ndarray or None
        Each feature's abundance, with which its variance may change. With None, the features are
        not alike enough to lend each other anything, and this is the ordinary t-test.
    """
    inverse = np.linalg.pinv(design)
    coefficients = inverse @ values
    df = float(len(design) - design.shape[1])
    variances = np.sum((values - design @ coefficients) ** 2, axis=0) / df
    variances = variances.clip(1e-12)  # rounding must not pass for a difference without scatter
    if levels is not None and len(variances) >= _FEWEST_FEATURES:
        prior, prior_df = fit_prior(variances, df, levels)
        moderated = (prior_df * prior + df * variances) / (prior_df + df)
        # A few ions vary far more than the rest, and drawn all the way down they would be findings.
        variances = np.maximum(moderated, (moderated + variances) / 2)
        df += prior_df
    t = coefficients[-1] / np.sqrt(variances * (inverse[-1] @ inverse[-1]))
    return coefficients[-1], 2 * stats.t.sf(np.abs(t), df)


def fit_prior(variances: np.ndarray, df: float, levels: np.ndarray) -> tuple[np.ndarray, float]:
    """Return each feature's prior variance and their degrees of freedom, by moments of logs."""
    logs = np.log(variances.clip(1e-5 * np.median(variances)))
    logs += np.log(df / 2) - special.digamma(df / 2)
    parts = np.array_split(np.argsort(levels), np.clip(len(logs) // _PER_KNOT, 1, _MOST_KNOTS))
    trend = np.interp(levels, *np.array([[levels[p].mean(), logs[p].mean()] for p in parts]).T)
    # The estimate of the scatter errs both ways, and too little of it would make false findings.
    scatter = np.sum((logs - trend) ** 2) / (len(logs) - len(parts)) * (1 + 2 / np.sqrt(len(logs)))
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
