"""How many workers a Ray cluster has room for, and of what kind."""

from typing import Any, NamedTuple

from ...scenarios.errors import InputError

_MOST_CORES = 4


class Places(NamedTuple):
    """Each worker has one GPU, or else `cores` cores."""

    kind: str
    cores: int
    most: int  # if the cluster had no other work

    @classmethod
    def find(cls, ray: Any, kind: str, cores: int | None) -> "Places":
        """`auto` takes GPUs only if one is free."""
        nodes = [node["Resources"] for node in ray.nodes() if node["Alive"]]
        gpus = cls("gpu", 1, sum(int(node.get("GPU", 0)) for node in nodes))
        if kind == "gpu" and not gpus.most:
            raise InputError("A GPU was asked for, and this cluster has none. Use `--device cpu`.")
        if kind == "gpu" or (kind == "auto" and gpus.free(ray)):
            return gpus
        sizes = [int(node.get("CPU", 0)) for node in nodes]
        free = int(ray.available_resources().get("CPU", 0))
        cores = cores or max(min(max(sizes) // 2, _MOST_CORES, free or _MOST_CORES), 1)
        if not (most := sum(size // cores for size in sizes)):
            raise InputError(f"No node of this cluster has {cores} cores. Lower `--worker-cores`.")
        return cls("cpu", cores, most)

    def free(self, ray: Any) -> int:
        return int(ray.available_resources().get(self.kind.upper(), 0)) // self.cores

    @property
    def request(self) -> dict[str, int]:
        return {"num_cpus": 0, "num_gpus": 1} if self.kind == "gpu" else {"num_cpus": self.cores}

    @property
    def description(self) -> str:
        return "1 GPU" if self.kind == "gpu" else f"{self.cores} CPU cores"
