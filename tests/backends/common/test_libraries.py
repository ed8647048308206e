"""Libraries that are installed and broken, or of a version that is not supported."""

import os

from tests.backends.support import assert_clean, script

SOLVE = """
    import sparse_kipm as sk
    from kipm_backends import registry
    for _ in range(2):
        assert sk.solve(sk.models.obstacle_3d(22)).success
        assert sk.solve(sk.models.obstacle_2d(30)).success
        registry.installed("cholmod"), registry.installed("pardiso")
"""


def with_packages(folder, sources):
    for package, source in sources.items():
        (folder / package).mkdir()
        (folder / package / "__init__.py").write_text(source)
        (folder / package / "cholmod.py").touch()
    return {"PYTHONPATH": os.pathsep.join([str(folder), os.environ.get("PYTHONPATH", "")])}


def test_auto_skips_each_broken_library_with_one_notice(tmp_path):
    errors = {
        "sksparse": "ValueError",
        "cvxopt": "OSError",
        "pypardiso": "RuntimeError",
        "pyamg": "ImportError",
    }
    done = script(
        SOLVE, env=with_packages(tmp_path, {name: f"raise {e}('odd')" for name, e in errors.items()})
    )
    assert_clean(done)
    for name, error in errors.items():
        assert done.stderr.count(f"{name} is installed but does not load ({error}: odd)") == 1


def test_a_missing_library_gets_no_notice():
    done = script(
        "from kipm_backends.common import libraries; assert not libraries.optional('no_such.module')"
    )
    assert_clean(done)
    assert done.stderr == ""


def test_a_scikit_sparse_with_an_unknown_interface_is_refused_by_name(tmp_path):
    source = """
        import sparse_kipm as sk
        sk.solve(sk.models.obstacle_2d(30), backend="cholmod:scikit-sparse")
    """
    last_line = script(source, env=with_packages(tmp_path, {"sksparse": ""})).stderr.splitlines()[-1]
    assert "neither 0.4 nor 0.5" in last_line
    assert "sparse-kipm[scikit-sparse]" in last_line
