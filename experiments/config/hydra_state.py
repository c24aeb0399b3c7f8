"""Hydra keeps its state in globals, which a script that calls us may be using too."""

from collections.abc import Iterator
from contextlib import contextmanager

from hydra import initialize_config_module
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.singleton import Singleton
from hydra.core.utils import JobRuntime
from hydra.version import VersionBase
from omegaconf.basecontainer import BaseContainer

_PER_APPLICATION: tuple[type, ...] = (GlobalHydra, JobRuntime, VersionBase)
_HYDRAS_OWN_CONFIGS = ("hydra", "_dummy_empty_config_.yaml")


@contextmanager
def own_hydra() -> Iterator[None]:
    """Within this, Hydra knows our configs, and nothing of the script's."""
    instances, store = Singleton._instances, ConfigStore.instance()
    theirs = {kind: instances.pop(kind) for kind in _PER_APPLICATION if kind in instances}
    configs, resolvers = store.repo, dict(BaseContainer._resolvers)
    store.repo = {name: configs[name] for name in _HYDRAS_OWN_CONFIGS if name in configs}
    try:
        with initialize_config_module("hbmo_conf", version_base="1.3"):
            yield
    finally:
        for kind in _PER_APPLICATION:
            instances.pop(kind, None)
        instances.update(theirs)
        # Hydra's plugins store their configs only once, when they are first found.
        configs.update(store.repo)
        store.repo = configs
        BaseContainer._resolvers.update(resolvers)
