import shutil

import pytest
from prosail_retrieval_cli._main import main

from tests.scenes import (
    SUN,
    spoilt_counts,
    write_geotiff,
)


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    scene = write_geotiff(folder / "scene.tif", spoilt_counts())
    with pytest.raises(SystemExit, match="0"):
        main(["invert", str(scene), "-o", str(folder / "maps"), "--sun-zenith", str(SUN)])
    return folder


@pytest.fixture
def maps(finished, tmp_path):
    return shutil.copytree(finished / "maps", tmp_path / "maps")
