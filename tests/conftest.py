import pytest
from hypothesis import HealthCheck, settings

from support import files, toolbox

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _plugin(qgis_app):
    toolbox.start_qgis()


@pytest.fixture(autouse=True)
def _default_engine(monkeypatch):
    for variable in ("NOISEWISE_THREADS", "NOISEWISE_TILE", "NOISEWISE_SCHEDULER"):
        monkeypatch.delenv(variable, raising=False)


@pytest.fixture(scope="session")
def data():
    """The folder of real scenes."""
    if not files.DATA.is_dir():
        pytest.skip("the real scenes are absent: set NOISEWISE_DATA to their folder")
    return files.DATA
