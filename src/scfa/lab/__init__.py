"""The paper's baselines, measures, simulated scenes and experiments (its Section VII).

Only `simulate_scene` and `reproduce` need the extra: `pip install 'scfa[lab]'`.
"""

from scfa.lab.baselines import modified_parra, parra_spence, reference_dereverberation
from scfa.lab.experiments import reproduce
from scfa.lab.intelligibility import siib, siib_gauss
from scfa.lab.measures import hermitian_angle, oracle_permutation, psd_error, segmental_snr
from scfa.lab.scenes import Scene, simulate_scene
from scfa.model.identifiability import kruskal_condition

__all__ = [
    "Scene",
    "hermitian_angle",
    "kruskal_condition",
    "modified_parra",
    "oracle_permutation",
    "parra_spence",
    "psd_error",
    "reference_dereverberation",
    "reproduce",
    "segmental_snr",
    "siib",
    "siib_gauss",
    "simulate_scene",
]
