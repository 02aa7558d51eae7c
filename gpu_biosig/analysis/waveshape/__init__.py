"""Wave-shape models: one shape that repeats with a slowly varying amplitude and phase.

After Ruiz and Colominas, Signal Processing (2022), doi:10.1016/j.sigpro.2022.108543.
"""

from gpu_biosig.analysis.waveshape._pair import PairFit, fit_pair
from gpu_biosig.analysis.waveshape._single import Fit, cycle, fit
from gpu_biosig.analysis.waveshape._sweep import Sweep, sweep

__all__ = ["Fit", "PairFit", "Sweep", "cycle", "fit", "fit_pair", "sweep"]
