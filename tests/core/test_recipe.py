import json
from dataclasses import replace

import numpy as np
import pytest

from napari_onmf import Cube, InputError, Recipe
from napari_onmf.spectra.preprocessing.apply import prepare


def test_equal_settings_hash_alike_however_they_are_spelt():
    one = Recipe(spectral_range=[900, 600], excluded=np.array([[700, 710]]), baseline_width=51.0)
    other = Recipe(spectral_range=(600.0, 900.0), excluded=((700, 710),), baseline_width=51)
    assert len({one, other}) == 1


@pytest.mark.parametrize(
    "settings",
    [
        {"normalization": "TIC"},
        {"normalization": None},
        {"normalization": "reference"},
        {"spectral_range": (600, np.nan)},
        {"spectral_range": 600},
        {"excluded": (700, 710)},
        {"baseline_width": 2},
        {"max_peaks": 2.5},
        {"max_peaks": True},
        {"bin_width": "1"},
        {"hotspot_percentile": 0.99},
        {"smoothe": "gaussian"},
        {"learnt": {"settings": "", "peaks": [[1, 2]]}},
        {"learnt": {"settings": "", "peaks": 3}},
    ],
)
def test_a_bad_setting_is_refused_by_name(settings):
    with pytest.raises(InputError, match=r"reference|" + next(iter(settings))):
        Recipe.from_dict(settings)


def test_what_was_learnt_survives_json_and_is_dropped_with_a_change():
    cube = Cube.from_array(np.random.default_rng(0).random((4, 5, 6)))
    plain = Recipe(hotspot_percentile=90, transform="log")
    fitted = prepare(cube, plain).recipe
    assert len(fitted.learnt.clip_levels) == 6
    assert Recipe.from_dict(json.loads(json.dumps(fitted.to_dict()))) == fitted
    assert fitted.forget() == plain != fitted
    assert replace(fitted, hotspot_percentile=95).learnt is None
    assert replace(fitted, baseline_width=9).learnt == fitted.learnt  # there is no baseline step
