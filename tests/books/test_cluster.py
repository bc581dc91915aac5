import json
import subprocess
import sys
from pathlib import Path


def test_a_cluster_gives_the_local_result_though_a_worker_is_killed(tmp_path):
    script = Path(__file__).with_name("cluster_script.py")
    done = subprocess.run(
        [sys.executable, script, tmp_path / "fuse"], capture_output=True, text=True, timeout=200, cwd=tmp_path
    )
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    assert result["killed"]
    assert result["cluster"] == result["local"]
