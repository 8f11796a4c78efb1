"""Each noise family is consistent with itself, and every name has one."""

from typing import get_args

import numpy as np
import pytest

from birctl.core.laws import FAMILIES, Tabulated, named_family
from birctl.core.paper.bandwidth import KERNELS
from birctl.settings import Kernel, Method
from birctl.settings.parsing import NAMED_LAWS


@pytest.mark.parametrize("name", FAMILIES)
def test_a_familys_draws_phi_and_inverse_agree(name):
    family, u = FAMILIES[name], np.linspace(0.1, 3, 8)
    draws = family.sample(np.random.default_rng(0), (200_000,))
    np.testing.assert_allclose(np.cos(np.outer(u, draws)).mean(axis=1), family.phi(u), atol=0.006)
    np.testing.assert_allclose(family.frequency_at(family.phi(u)), u)


@pytest.mark.parametrize("name", FAMILIES)
def test_a_table_is_matched_to_its_family(name):
    t = np.linspace(0, 10, 50)
    family, sigma = Tabulated(t, FAMILIES[name].phi(0.3 * t)).closest_named()
    assert (family, sigma) == (FAMILIES[name], pytest.approx(0.3))


def test_every_choice_has_its_entry_and_no_other_name_does():
    from birctl.core.methods import METHODS

    assert tuple(FAMILIES) == NAMED_LAWS
    assert (tuple(KERNELS), tuple(METHODS)) == (get_args(Kernel), get_args(Method))
    with pytest.raises(KeyError):
        named_family("uniform")
