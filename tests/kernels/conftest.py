import pytest

from jaxmwu.kernels import calling, loading


@pytest.fixture(params=["auto", "plain"])
def build(request, monkeypatch, kernels_or_not):
    """The widest instructions that the processor has, and the portable ones."""
    monkeypatch.setenv("JAXMWU_KERNELS", request.param)
    assert loading.kernels() is not None
    return request.param


@pytest.fixture
def handed_over(monkeypatch):
    """How many members the kernels left to the tensor methods, call by call."""
    counts, original = [], calling.rest_of
    monkeypatch.setattr(
        calling, "rest_of", lambda *given: counts.append(len(given[2])) or original(*given)
    )
    monkeypatch.setattr("jaxmwu.engine.ledger.COMPILING_WORK", 1e12)
    return counts
