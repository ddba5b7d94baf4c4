import gc
import os

import pytest
from hypothesis import settings

from lodempc_ros.native._link import FOLDER_OF_TESTS
from lodempc_ros.nodes._discovery import announce_often

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ.pop("ROS_STATIC_PEERS", None)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
announce_often()
gc.set_threshold(50_000)  # with all libraries imported, a full collection takes a quarter of a second

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The browsers' tests mostly wait. Begun last, they would keep one worker busy while the others are idle."""
    items.sort(key=lambda item: item.path.parent.name not in ("commissioning", "panel"))


def pytest_collection_finish():
    gc.freeze()  # so that no collection has to walk through the imported libraries


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs `lodempc` in an empty folder, and gives its exit code, output and errors."""
    from lodempc_ros.cli._main import main

    monkeypatch.chdir(tmp_path)

    def run(*words):
        try:
            code = main([str(word) for word in words])
        except SystemExit as exit:
            code = exit.code
        return (code, *capsys.readouterr())

    return run


@pytest.fixture
def ros(tmp_path):
    """A DDS domain of the test's own. Whatever is started in it is stopped afterwards."""
    pytest.importorskip("rclpy")
    from ros_harness import Domain

    with Domain(tmp_path) as domain:
        yield domain


@pytest.fixture(scope="session", autouse=True)
def unoptimised(tmp_path_factory):
    """Optimising each rig's code would take longer than running it. All processes of a run share that code."""
    own = tmp_path_factory.getbasetemp()
    os.environ[FOLDER_OF_TESTS] = str((own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "unoptimised")


@pytest.fixture
def optimised(monkeypatch):
    """The test, and the processes that it starts, run the code that users run."""
    monkeypatch.delenv(FOLDER_OF_TESTS)


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """Puts the record of a library's version first on the path, as pip or a distribution would."""

    def install(name, version):
        record = tmp_path / f"site_{version}/{name}-{version}.dist-info"
        record.mkdir(parents=True)
        (record / "METADATA").write_text(f"Name: {name}\nVersion: {version}\n")
        monkeypatch.syspath_prepend(record.parent)

    return install
