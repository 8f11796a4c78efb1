import pytest

from birctl.matrix import block as block_module
from tests.core.small_model import Z
from tests.support import matrix_of


@pytest.fixture(params=["dense", "sparse"])
def block(request, monkeypatch):
    """The small model's table, with each kind of product."""
    if request.param == "sparse":
        monkeypatch.setattr(block_module, "SMALL_AREA", 0)
        monkeypatch.setattr(block_module, "DENSE_SHARE", 2)
    return next(matrix_of(Z).map(lambda block: block))
