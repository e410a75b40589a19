"""The step that is compiled for one model gives what the general one does."""

import pickle

import numpy as np
import pytest

import plants
import rtmatch
from tests.control.rigs import model_of


@pytest.mark.filterwarnings("ignore::rtmatch.RtmatchWarning")
def test_it_agrees_with_the_general_step_through_gaps_updates_and_a_pickle():
    plant = plants.make("four-tanks", noise=0.01)
    model, reference = model_of("four-tanks", 0.01), plant.recipe.reference(300)
    general, special = (rtmatch.Controller(model, u_min=45, u_max=66) for _ in range(2))
    assert special.specialise() is special and special.port.entry != general.port.entry
    inputs = []
    for t in range(200):
        if t == 100:
            for controller in (general, special):
                controller.update(du_max=1, y_max=model.y_range.mean, output_weight=[1, 2, 0, 0])
            entry, special = special.port.entry, pickle.loads(pickle.dumps(special))
            assert special.port.entry == entry
        y = plant.measure() + np.where((t + np.arange(4)) % 23, 0, np.nan)
        inputs.append(general.step(y, reference[t:]))
        assert special.step(y, reference[t:]) == pytest.approx(inputs[-1], abs=1e-6)
        assert special.status == general.status
        plant.apply(inputs[-1])
    assert np.isin(inputs, (45, 66)).any() and not np.isin(inputs, (45, 66)).all()
