"""scikit-learn estimators that classify or regress trials by their spectra."""

from ._inputs.extras import import_extra

import_extra("sklearn", "jaxlsw.learn", "scikit-learn")

from ._learning.estimators import BandClassifier, BandRegressor, SpectralFeatures  # noqa: E402

__all__ = ["BandClassifier", "BandRegressor", "SpectralFeatures"]
