"""The built-in strategies, one a file."""

from crs_service.plugin import Strategy, hookimpl
from crs_strategies.auto import Auto
from crs_strategies.crs1 import Crs1
from crs_strategies.crs2 import Crs2
from crs_strategies.equal import Equal
from crs_strategies.equal_ocba import EqualOcba
from crs_strategies.equal_sr import EqualSr
from crs_strategies.kn import Kn
from crs_strategies.oam import Oam
from crs_strategies.top_two import TopTwo
from crs_strategies.two_stage import TwoStage


@hookimpl
def crs_strategies() -> list[type[Strategy]]:
    return [Auto, Crs1, Crs2, Equal, EqualOcba, EqualSr, Kn, Oam, TopTwo, TwoStage]
