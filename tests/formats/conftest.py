import pytest

from noa_opf.formats.loading import load_case


@pytest.fixture
def read(tmp_path):
    """Loads a case from a file with that text, or those bytes."""

    def read(content, name="grid.m"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_case(path)

    return read
