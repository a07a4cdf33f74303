"""`verify`: checking a certificate against a model."""

import os
from pathlib import Path

from pyomo.core.base.block import BlockData

from pyomo_qpcuts.certificates.checker import OtherModelError, Verification, check
from pyomo_qpcuts.certificates.exact_model import ExactModel
from pyomo_qpcuts.modeling.extraction import active_components
from pyomo_qpcuts.modeling.lifting.record import record_of
from pyomo_qpcuts.modeling.lifting.source import read_source


def verify(model: BlockData, path: str | os.PathLike[str]) -> Verification:
    """Check a certificate in exact arithmetic, and return the `bound` that it proves.

    The result also has the exact `objective` and `violation` of the certificate's point. A step
    that fails raises `CertificateError`. For a transformed model, the certificate may be one of the
    original, as `Lifting.write_certificate` writes.
    """
    try:
        return check(ExactModel(*active_components(model)), Path(path))
    except OtherModelError:
        if record_of(model) is None:
            raise
    source = read_source(model)[0]
    return check(ExactModel(source.objective, source.constraints), Path(path))
