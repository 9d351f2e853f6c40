import pytest


@pytest.fixture(scope="module", params=["cpu", "numpy"])
def backend_name(request):
    """Run a test with the kernels, and again with their twins."""
    return request.param
