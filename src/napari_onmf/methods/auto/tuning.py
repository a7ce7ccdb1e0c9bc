"""The constants of `auto` that were tuned on scores. `benchmarks.constants` tries others."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    """The tuned constants. docs/auto.md has the steps that they belong to."""

    # Principal components
    peaky: float = 0.5  # the share of channels that hold a spectrum, up to which it is counts
    noise_floor: float = 0.02  # of the mean noise, so that a nearly empty channel is not blown up
    crowded_floor: float = 30.0  # more of it, times the square of channels over pixels

    # The embedding
    dimensions: int = 12
    whitening: float = 0.125  # the power of the noise's covariance that is divided out
    edge_weight: float = 0.75  # of the directions that change at edges, beside 1 for all
    smooth_edge_weight: float = 0.4  # the same, for spectra that are not counts
    reach: int = 3  # pixels: far enough to span a blurred edge, and near enough to miss most
    slow_change: float = 0.07  # of a direction's variance counts as change without an edge
    slow_change_alone: float = 0.03  # the same, in the reading by edges alone
    noise_change: float = 0.1  # and so much of its noise
    tempering: float = 1.0  # how far outlying pixels are drawn in, where spectra are counts
    smooth_tempering: float = 0.17  # and where they are not
    spike: float = 20.0  # squared lengths of the noise, beyond which one pixel is outlying
    doublings: int = 3  # of the reach of pooling, for the coarser reading
    discount_floor: float = 0.7  # of the mean variation, since a new section varies in new ways

    # The start
    size_weight: float = 0.17  # of the entropy of the sizes, beside the logarithm of the spread

    # Smoothing
    denoising: float = 0.7  # in lengths of the noise
    border_cost: float = 2.5  # in squared lengths of the noise
    temperature: float = 0.3  # of that cost: warm enough for borders to move, too cold to blur them
    mixed_border_share: float = 0.6  # of that cost, since mixtures slide more freely than labels

    # The choice between readings
    clear_lead: float = 1.05  # in fit, at which gradual changes are left out of counts
    smooth_clear_lead: float = 1.3  # and of other spectra, where small specks can win such a lead
    different: float = 0.8  # the adjusted Rand index up to which a map is another map
    very_different: float = 0.5
    about_as_good: float = 0.9  # of the fit, at which a very different map is a rival
    better: float = 1.08  # at which any other map is
    distinct_mixtures: float = 0.7  # the mean separation at which a coarse map is a rival

    # The number of regions
    clear_gain: float = 0.69  # log 2: capped there, one strong split does not hide finer ones
    least_gain: float = 0.02
    least_credit: float = 0.3  # for slices of a gradient, which gain but are not distinct
    one_cloud: float = 2.3  # deviations between the medians of the halves of a Gaussian cloud
    two_clouds: float = 4.5


TUNING = Tuning()
