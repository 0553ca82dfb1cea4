import numpy as np
import pytest
from scipy.stats import norm

from cesim_core.shaking.conversion import Intensity
from cesim_core.shaking.intensity import gmice_named
from cesim_core.summaries.marginals import exceedance

LINES = {"worden-2012": [(3.78, 1.47), (2.89, 3.16)], "faenza-michelini-2010": [(5.11, 2.35)]}
OF_PGV = gmice_named("worden-2012").relations["PGV"]


@pytest.mark.parametrize("name", LINES)
@pytest.mark.parametrize("se", [0, 0.03, 0.31, 0.77, 6.5])
def test_the_closed_forms_are_those_of_a_fine_sum_over_the_motion(name, se):
    """From below the scale's floor, through the lines' crossing, to above its ceiling."""
    means = np.array([-9, -4.4, -1.01, 1.213, 1.23, 3.3, 5.1, 7])
    offsets = np.array([0, 0.63, -1.13, -0.41, 0.25, -0.07, -0.86, 1.1])
    found = Intensity(gmice_named(name).relations["PGV"], means, np.full(len(means), se), offsets)
    log10 = (means[:, None] + se * norm.ppf((np.arange(3000) + 0.5) / 3000)) / np.log(10)
    centres = np.max([a + b * log10 for a, b in LINES[name]], axis=0) + offsets[:, None]

    def above(level):
        return norm.sf(level, centres, 0.63).mean(axis=1)

    # The moments of a normal that is censored at 1 and 10.
    low, high = ((end - centres) / 0.63 for end in (1, 10))
    inside, slant = norm.cdf(high) - norm.cdf(low), norm.pdf(low) - norm.pdf(high)
    first = norm.cdf(low) + 10 * norm.sf(high) + centres * inside + 0.63 * slant
    second = norm.cdf(low) + 100 * norm.sf(high) + (centres**2 + 0.63**2) * inside
    second += 0.63 * ((centres + 1) * norm.pdf(low) - (centres + 10) * norm.pdf(high))
    mean = first.mean(axis=1)
    assert found.mean == pytest.approx(mean, abs=3e-3)
    assert found.se == pytest.approx(np.sqrt(abs(second.mean(axis=1) - mean**2)), abs=3e-3)
    for level in (1, 4.5, 7, 9.9):
        assert exceedance(found, level) == pytest.approx(above(level), abs=2e-3)
    assert (exceedance(found, 0.99).min(), exceedance(found, 10).max()) == pytest.approx((1, 0))
    for share in (0.05, 0.5, 0.95):
        level = found.quantile(share)
        missed = above(level[:, None]) - (1 - share)
        assert (
            np.where(level == 1, missed, np.where(level == 10, -missed, abs(missed))).max() < 2e-3
        )


def test_a_places_answer_depends_on_no_other_place():
    motion = np.array([[0.4, np.nan], [-20, 2.0]])
    found = Intensity(
        OF_PGV, motion, np.array([[0.5, np.nan], [900, 0.1]]), np.array([[0.33, 0], [-1, 1]])
    )
    alone, nowhere = found.at(([0], [0])), found.at(([], []))
    for answer in (lambda m: m.se, lambda m: m.quantile(0.3), lambda m: m.margins(0.5)):
        assert answer(alone) == pytest.approx(answer(found)[0, 0], abs=1e-12)
        np.testing.assert_array_equal(np.isnan(answer(found)), np.isnan(motion))
        assert answer(nowhere).shape == (0,)
