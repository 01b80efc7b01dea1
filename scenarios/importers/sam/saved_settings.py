"""The settings of a saved fit, and the parameters that its script held, tied or bounded."""

import math
from pathlib import Path

import numpy as np
from jaxtyping import Float, Int

from ...errors import InputError
from .config import Block, Config
from .constraints import Constraints, Slot
from .rscript import RValue

_STATES = ["logN", "logF", "missing", "logSW", "logCW", "logitMO", "logNM", "logP", "logitFseason"]
_PROCESSES = {
    "stockWeightModel": "logSW",
    "catchWeightModel": "logCW",
    "matureModel": "logitMO",
    "mortalityModel": "logNM",
}
_EARLIER = {"rec_loga": ("rec_pars", 0), "rec_logb": ("rec_pars", 1)}


def saved_config(path: Path, fit: RValue, notes: list[str]) -> Config:
    """A script may change `conf` after the fit. TMB's copy and the parameters show what it was."""
    blocks = {name: _block(value) for name, value in fit["conf"].members.items()}
    used = fit["tmb"]["data"].members if fit["tmb"]["data"]["keyLogFsta"] else {}
    fitted = {name: _block(used[name]) for name in blocks if name in used}
    for name, field in _PROCESSES.items():
        if name in blocks and fit["pl"]["logN"] and not fit["pl"][field]:
            fitted[name] = Block(0, {1: ["0"]})
    for name, block in fitted.items():
        if block.words != blocks[name].words:
            blocks[name] = block
            notes.append(f"conf${name} is not what was fitted. The study has what was fitted.")
    return Config(path, blocks)


def _block(value: RValue) -> Block:
    levels = value.attribute("levels").text
    first = 1 if value.attribute("class") else 0  # TMB counts a factor's levels from 0

    def word(number: float) -> str:
        if math.isnan(number):
            return "NA"
        return levels[int(number) - first] if levels else repr(number).removesuffix(".0")

    if value.text:
        return Block(0, {1: list(value.text)})
    if value.items and not value.attribute("class"):
        return Block(0, {1: [w for item in value.items for w in _block(item).words]})
    rows = np.atleast_2d(value.array)
    rows = rows.reshape(len(rows), -1).tolist() if rows.size else []
    return Block(0, {number: list(map(word, row)) for number, row in enumerate(rows, 1)})


def saved_constraints(path: Path, fit: RValue) -> Constraints:
    held: dict[Slot, float] = {}
    tied: dict[Slot, Slot] = {}
    bounds: dict[Slot, tuple[float, float]] = {}
    estimates: dict[Slot, float] = {}
    tmb = fit["tmb"]
    random = {tmb["par"].names[int(i) - 1] for i in tmb["random"].numbers if tmb["par"].names}
    for name, values in fit["pl"].members.items():
        if not len(values.numbers):
            continue
        if name in _STATES:
            _refuse_held_states(path, fit, name)
            continue
        if name in random:
            message = f"{name} is a random effect, which Shoal lacks. Refit with it estimated."
            raise InputError(f"{path}: {message}")
        levels = _levels(fit, name)
        low, high = (_bound(fit, side, name, levels.max() + 1) for side in ("low", "hig"))
        slots = [_EARLIER.get(name, (name, index)) for index in range(len(levels))]
        for slot, level, value in zip(slots, levels.tolist(), values.numbers.tolist(), strict=True):
            if level < 0:
                held[slot] = value
                continue
            estimates[slot] = value
            if (first := slots[levels.tolist().index(level)]) != slot:
                tied[slot] = first
            elif np.isfinite([low[level], high[level]]).any():
                bounds[slot] = (float(low[level]), float(high[level]))
    return Constraints(path, held, tied, bounds, estimates if fit["pl"] else None)


def _mapped(fit: RValue, name: str) -> Int[np.ndarray, " entry"] | None:
    """TMB's `map`: the free parameter of each entry, counted from 0, or -1 for a held one."""
    tmb, size = fit["tmb"], len(fit["pl"][name])
    if len(codes := tmb["map"][name].numbers) == size:
        return np.nan_to_num(codes).astype(int) - 1
    if len(codes := tmb["parameters"][name].attribute("map").numbers) == size:
        return codes.astype(int)
    return None


def _levels(fit: RValue, name: str) -> Int[np.ndarray, " entry"]:
    """Without a map, an entry is the optimised parameter that has its very value, or is held."""
    if (levels := _mapped(fit, name)) is not None:
        return levels
    values, optimised = fit["pl"][name].numbers, fit["opt"]["par"]
    free = optimised.numbers[[own == name for own in optimised.names]]
    if len(free) == len(values) or not optimised.names:
        return np.arange(len(values))
    same = np.isclose(values[:, None], free, rtol=1e-12, atol=0)
    return np.array([row.argmax() if row.any() else -1 for row in same])


def _bound(fit: RValue, side: str, name: str, count: int) -> Float[np.ndarray, " free"]:
    """Early versions keep a vector beside the optimised parameters, and later ones a named list."""
    given, names = fit[side], fit["opt"]["par"].names
    own = given[name].numbers
    if len(given.numbers) == len(names) and not given.names:
        own = given.numbers[[other == name for other in names]]
    elif len(given.numbers):
        own = given.numbers[[other == name for other in given.names]]
    none = -np.inf if side == "low" else np.inf
    return np.resize(np.where(np.isnan(own), none, own) if len(own) else none, count)


def _refuse_held_states(path: Path, fit: RValue, name: str) -> None:
    levels = _mapped(fit, name)
    is_mapped = levels is not None and len(set(levels.tolist()) - {-1}) < len(levels)
    if (is_mapped and name in _STATES[:-2]) or name in fit["opt"]["par"].names:
        raise InputError(
            f"{path}: the states {name} are held, tied or not random, which Shoal lacks. Refit "
            "without that, if that model will do."
        )
