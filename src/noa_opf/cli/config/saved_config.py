"""A run's `.hydra` folder. Hydra would write it before the run was accepted, over that of an earlier one."""

from copy import deepcopy
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import Container, DictConfig, OmegaConf, read_write

from noa_opf.tracking.text import masked

NOT_BY_HYDRA = "hydra.output_subdir=null"
FILES = ("config.yaml", "hydra.yaml", "overrides.yaml")


def config_files(config_folder: str | None) -> list[str]:
    """The paths of a run's saved configs, within its folder. Empty if the user keeps them elsewhere."""
    if config_folder is None or Path(config_folder).is_absolute() or ".." in Path(config_folder).parts:
        return []
    return [f"{config_folder}/{name}" for name in FILES]


def save_config(config: DictConfig, run_folder: Path, config_folder: str | None) -> None:
    """Write the running job's config, as Hydra would."""
    if config_folder is None:
        return
    whole: Any = deepcopy(HydraConfig.instance().cfg)
    with read_write(whole.hydra):
        whole.hydra.output_subdir = config_folder
        whole.hydra.overrides.hydra.remove(NOT_BY_HYDRA)
    (run_folder / config_folder).mkdir(parents=True, exist_ok=True)
    for name, content in zip(FILES, (config, whole, whole.hydra.overrides.task), strict=True):
        save_masked(content, run_folder / config_folder / name)


def save_masked(config: Container, path: Path) -> None:
    """Write a config as YAML, without the password of any address in it."""
    OmegaConf.save(OmegaConf.create(_masked(OmegaConf.to_container(config, enum_to_str=True))), path)


def _masked(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _masked(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return list(map(_masked, value))
    return masked(value) if isinstance(value, str) else value
