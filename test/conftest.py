import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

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


@pytest.fixture(scope="session")
def shared_code(tmp_path_factory):
    """A folder of this run, in which its workers share unoptimised code."""
    own = tmp_path_factory.getbasetemp()
    return (own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "unoptimised"


@pytest.fixture
def unoptimised(shared_code):
    """For short runs of many rigs, where optimising each rig's code would take longer than running it."""
    from lodempc_ros.native._link import unoptimised as unoptimised_code

    with unoptimised_code(shared_code):
        yield


@pytest.fixture(autouse=True)
def unoptimised_where_rigs_are_many(request):
    """These folders build hundreds of rigs. The others, and the nodes and commands of any test, run optimised code."""
    folder = request.path.relative_to(Path(__file__).parent).parts[0]
    if folder in ("control", "diagnosis", "estimation", "fitting", "logs", "simulation", "workbench"):
        request.getfixturevalue("unoptimised")


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """Puts the record of a library's version first on the path, as pip or a distribution would."""

    def install(name, version):
        record = tmp_path / f"site_{version}/{name}-{version}.dist-info"
        record.mkdir(parents=True)
        (record / "METADATA").write_text(f"Name: {name}\nVersion: {version}\n")
        monkeypatch.syspath_prepend(record.parent)

    return install
