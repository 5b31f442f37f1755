import os
from pathlib import Path

import matplotlib
import pytest

import nipeak
from tests import support

matplotlib.use("Agg")


@pytest.fixture(scope="session")
def real_data():
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("NIPEAK_TEST_DATA", default))
    if not (folder / "spm_tone_counting").is_dir():
        pytest.skip("no real maps here: set NIPEAK_TEST_DATA to the folder that holds them")
    return folder


@pytest.fixture(scope="session")
def z_img():
    return support.simulator().z_img(0)


@pytest.fixture(scope="session")
def subjects():
    return support.simulator().subject_imgs(20, 0)


@pytest.fixture(scope="session")
def result(z_img):
    found = nipeak.infer_peaks(z_img, smoothness=support.FWHM)
    assert len(found.table) >= 3
    return found


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")
