import json
import subprocess
import sys
from pathlib import Path

from tests.sweeps import full_run_only


@full_run_only
def test_other_processes_give_the_local_result(tmp_path):
    script = Path(__file__).with_name("cluster_script.py")
    done = subprocess.run(
        [sys.executable, script, tmp_path / "fuse"], capture_output=True, text=True, timeout=200, cwd=tmp_path
    )
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    assert result["killed"]
    assert result["cluster"] == result["local"]
    # Here, on Dask, and in a spawned pool.
    assert result["own formulas"] == [[[[7, 14], [9, 18]], [["FutureWarning", "a rough formula"]]]] * 3
    assert "cannot be pickled, so it did not reach the workers" in result["refusal"]
    assert result["kept"] == 11
    assert result["unnamed"] == [[11, 2.25, "its own error", result["unnamed"][0][-1]]] * 3
    assert "has no workers" in result["without workers"]
