import pytest

from support.made_nets import made_text, read_saved


@pytest.fixture(scope="session")
def source(tmp_path_factory):
    """The made net, read for a dispatch. Reading costs a solve, and no use changes a source."""
    return read_saved(tmp_path_factory.mktemp("net"), made_text())


@pytest.fixture(scope="session")
def switching_source(tmp_path_factory):
    return read_saved(tmp_path_factory.mktemp("net"), made_text(), costs=False)
