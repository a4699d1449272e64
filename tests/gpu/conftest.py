"""These tests put their data on a real GPU, or on the CPU with JAXMWU_TEST_DEVICE=cpu."""

import os

import pytest

from tests.gpu.device import required


@pytest.fixture(scope="session", autouse=True)
def device():
    try:
        return required(os.environ.get("JAXMWU_TEST_DEVICE", "gpu"))
    except SystemExit as error:
        pytest.exit(str(error), 1)
