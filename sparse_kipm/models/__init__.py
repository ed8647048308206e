"""Ready-made problems: benchmark families, matrices of known handicap and equilibrium models."""

from sparse_kipm.io.tntp import read_tntp
from sparse_kipm.models.cournot import cournot_equilibrium
from sparse_kipm.models.families import cross_price, drift_2d, obstacle_2d, obstacle_3d, spatial_price
from sparse_kipm.models.handicap import csizmadia, fathi, murty, scaled_monotone, skew_pair
from sparse_kipm.models.stopping import american_option, optimal_stopping
from sparse_kipm.models.sufficient import (
    block_triangular,
    discounted_game,
    odd_cycle,
    pivoted_monotone,
    rescaled_monotone,
)
from sparse_kipm.models.trade import trade_equilibrium
from sparse_kipm.models.traffic import traffic_equilibrium

__all__ = [
    "american_option",
    "block_triangular",
    "cournot_equilibrium",
    "cross_price",
    "csizmadia",
    "discounted_game",
    "drift_2d",
    "fathi",
    "murty",
    "obstacle_2d",
    "obstacle_3d",
    "odd_cycle",
    "optimal_stopping",
    "pivoted_monotone",
    "read_tntp",
    "rescaled_monotone",
    "scaled_monotone",
    "skew_pair",
    "spatial_price",
    "trade_equilibrium",
    "traffic_equilibrium",
]
