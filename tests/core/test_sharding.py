import pytest

from neureo.core import sharding


@pytest.mark.parametrize(("gpu", "nccl"), [(False, True), (True, False), (True, True)])
def test_the_default_group_serves_the_cpu_and_any_gpu(monkeypatch, gpu, nccl):
    import torch.distributed

    asked = []
    monkeypatch.setattr(torch.cuda, "is_available", lambda: gpu)
    monkeypatch.setattr(torch.distributed, "is_nccl_available", lambda: nccl)
    monkeypatch.setattr(torch.distributed, "init_process_group", lambda backend, **_: asked.append(backend))
    monkeypatch.setattr(torch.distributed, "new_group", lambda **_: None)
    sharding._group.__wrapped__()
    devices = torch.distributed.distributed_c10d.BackendConfig(*asked).get_device_backend_map()
    assert devices["cpu"] == "gloo"
    assert (devices["cuda"] == "nccl") == (gpu and nccl)
