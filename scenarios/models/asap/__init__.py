"""Builds ASAP from a scenario."""

from ...schema.asap import AsapSettings
from ...study.families import Family
from .build import build_asap

FAMILY = Family(AsapSettings, build_asap)
