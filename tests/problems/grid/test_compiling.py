from numba.core.caching import CacheImpl

from hbmo_problems.grid.fast.lanes import kernel


def test_kernel_runs_where_no_cache_can_be_written(monkeypatch):
    monkeypatch.setattr(CacheImpl, "_locator_classes", [])

    @kernel
    def doubled(number):
        return 2 * number

    assert doubled(4) == 8
