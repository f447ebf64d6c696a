"""A run's `.hydra` folder. Hydra would write it before the run was accepted, over that of an earlier one."""

from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import Container, DictConfig, OmegaConf

from noa_opf.reports.storage.folders import CONFIGS
from noa_opf.tracking.text import masked

NOT_BY_HYDRA = "hydra.output_subdir=null"


def save_config(config: DictConfig, run_folder: Path, config_folder: str | None) -> None:
    """Write the running job's config, as Hydra would."""
    if config_folder is None:
        return
    hydra = _as_written(HydraConfig.get())
    hydra["output_subdir"] = config_folder
    hydra["overrides"]["hydra"].remove(NOT_BY_HYDRA)
    (run_folder / config_folder).mkdir(parents=True, exist_ok=True)
    contents = (_as_written(config), {"hydra": hydra}, hydra["overrides"]["task"])
    for name, content in zip(CONFIGS, contents, strict=True):
        _save(content, run_folder / config_folder / name)


def save_masked(config: Container, path: Path) -> None:
    """Write a config as YAML, without the password of any address in it."""
    _save(_as_written(config), path)


def _as_written(config: Any) -> Any:
    return OmegaConf.to_container(config, enum_to_str=True)


def _save(content: object, path: Path) -> None:
    OmegaConf.save(OmegaConf.create(_masked(content)), path)


def _masked(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _masked(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return list(map(_masked, value))
    return masked(value) if isinstance(value, str) else value
