"""A write that is killed, or that the system refuses, keeps the old file and leaves no other."""

import os
import signal
import subprocess
import sys
import textwrap

import pytest

import xfert
from tests.support import ROOT
from xfert.io.atomic import replacing

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")


@pytest.fixture
def old(tmp_path):
    (tmp_path / "out.nc").write_text("old")
    return tmp_path / "out.nc"


def convert(old, setup):
    code = textwrap.dedent(setup) + (
        "\nfrom xfert.cli import main"
        f"\nraise SystemExit(main(['convert', '--example', '-o', {str(old)!r}]))"
    )
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=ROOT)


def stopped_before_the_rename(old, number):
    return convert(old, f"import os; os.fsync = lambda _: os.kill(os.getpid(), {int(number)})")


def assert_untouched(old):
    assert old.read_text() == "old"
    assert list(old.parent.iterdir()) == [old]


@posix_only
def test_a_terminated_run_cleans_up(old):
    assert stopped_before_the_rename(old, signal.SIGTERM).returncode == 128 + signal.SIGTERM
    assert_untouched(old)


@posix_only
def test_a_killed_run_keeps_the_old_file_and_the_next_removes_its_hidden_draft(old, simulated):
    assert stopped_before_the_rename(old, signal.SIGKILL).returncode == -signal.SIGKILL
    assert old.read_text() == "old"
    assert [path for path in old.parent.iterdir() if not path.name.startswith(".")] == [old]
    simulated.fert.to_netcdf(old)
    assert list(old.parent.iterdir()) == [old]


@posix_only
def test_a_full_disk_gives_one_message(old):
    # A limit on file size makes writes fail as they do on a full disk.
    done = convert(
        old, "import resource as r, xfert; r.setrlimit(r.RLIMIT_FSIZE, (50_000, 50_000))"
    )
    assert done.returncode == 2
    assert "disk is not full" in done.stderr
    assert "Traceback" not in done.stderr
    assert_untouched(old)


def test_a_read_only_folder_is_refused(old, simulated, monkeypatch):
    # Permissions do not bind root, so the system's answer is put in their place.
    monkeypatch.setattr(os, "access", lambda *args: False)
    with pytest.raises(xfert.FertError, match="read-only"):
        simulated.fert.to_netcdf(old)
    assert_untouched(old)


@pytest.mark.parametrize(("name", "message"), [("no/out.nc", "does not exist"), (".", "ordinary")])
def test_an_impossible_name_is_refused(tmp_path, name, message):
    with pytest.raises(xfert.FertError, match=message), replacing(tmp_path / name):
        pass


@posix_only
def test_a_link_and_the_permissions_survive(old):
    old.chmod(0o640)
    link = old.with_name("link.nc")
    link.symlink_to(old)
    with replacing(link) as draft:
        draft.write_text("new")
    assert link.is_symlink()
    assert (old.read_text(), old.stat().st_mode & 0o777) == ("new", 0o640)
