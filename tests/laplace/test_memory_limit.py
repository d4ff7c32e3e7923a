from types import SimpleNamespace

import psutil
import pytest

from vastpy.laplace import memory_limit

V1 = "36 32 0:33 {} /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory"
V2 = "42 32 0:39 {} /sys/fs/cgroup rw shared:9 - cgroup2 cgroup2 rw,nsdelegate"
UNLIMITED = 9223372036854771712


@pytest.mark.parametrize(
    ("groups", "mount", "files", "gigabytes"),
    [
        # A batch job's limit is set on the job, two levels above its task.
        ("0::/job/step/task", V2.format("/"), {"job": 2e9, "job/step": 3e9, "job/step/task": "max"}, 2),
        ("0::/job/step", V2.format("/"), {"job": 3e9, "job/step": 2e9, "other": 1e9}, 2),
        ("0::/", V2.format("/"), {".": 3e9}, 3),
        ("0::/job", V2.format("/"), {"job": "max"}, 64),
        ("5:cpu:/a\n4:memory:/job/b\n0::/", V1.format("/"), {"a": 1e9, "job": 2e9, "job/b": UNLIMITED}, 2),
        ("4:memory:/docker/abc/job", V1.format("/docker/abc"), {".": 3e9, "job": 2e9}, 2),
        ("4:memory:/", V1.format("/docker/abc"), {".": 3e9}, 3),
    ],
)
def test_the_tightest_control_group_binds(tmp_path, monkeypatch, groups, mount, files, gigabytes):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=64e9))
    assert memory_limit.host_limit(tmp_path) == pytest.approx(0.8 * 64)  # as on Windows or a Mac
    name = "memory.max" if "cgroup2" in mount else "memory.limit_in_bytes"
    contents = {f"{mount.split()[4][1:]}/{group}/{name}": limit for group, limit in files.items()}
    for path, content in (contents | {"proc/self/cgroup": groups, "proc/self/mountinfo": mount}).items():
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_text(f"{content if isinstance(content, str) else int(content)}\n")
    assert memory_limit.host_limit(tmp_path) == pytest.approx(0.8 * gigabytes)


@pytest.mark.parametrize(
    ("stats", "limit"), [({"bytes_limit": 6e9}, 6), ({"bytes_limit": 80e9}, 20), (None, 20)]
)
def test_a_gpu_lowers_the_limit_to_its_own_memory(monkeypatch, stats, limit):
    monkeypatch.setattr(memory_limit, "host_limit", lambda: 20.0)
    monkeypatch.setattr(memory_limit, "current_device", lambda: SimpleNamespace(memory_stats=lambda: stats))
    assert memory_limit.default_limit() == limit
