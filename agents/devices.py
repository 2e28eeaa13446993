"""What a machine has to work with: devices, memory and cores. Only a GPU is worth PyTorch's import here."""

import os
import re

import psutil

from feedback_games.envs.core.errors import InputError


def device_of(device: object, here: bool = True) -> str:
    """Its name, once it is known to be good. With `here`, it must exist on this machine."""
    if not (found := re.fullmatch(r"cpu|cuda(?::(0|[1-9][0-9]*))?", name := str(device))):
        raise InputError(f"device can't be {name!r}. Choose cpu, cuda or cuda:K, where K numbers a GPU from 0.")
    if here and name != "cpu":
        import torch

        if int(found[1] or 0) >= (count := torch.cuda.device_count()):
            gpus = f"only {count}" if count else "none" if torch.version.cuda else "none, since it lacks CUDA"
            raise InputError(f"There is no device {name}. Of GPUs, this PyTorch finds {gpus}. Choose the device cpu.")
    return name


def free_bytes(device: str) -> int:
    if device == "cpu":
        return int(psutil.virtual_memory().available)
    import torch

    return int(torch.cuda.mem_get_info(device)[0])


def usable_cores() -> int:
    """Those that this process may run on, which a batch system or `taskset` may limit."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
