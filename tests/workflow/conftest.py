import pytest

from cglsim.cli import main


@pytest.fixture
def folder(tmp_path):
    main(["init", str(tmp_path)])
    return tmp_path
