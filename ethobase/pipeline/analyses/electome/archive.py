"""A model's `.npz` file: its weights, and what else it takes to use them honestly."""

from __future__ import annotations

import io
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import ValidationError

from ethobase.pipeline.analyses.spectra import SpectraParameters

if TYPE_CHECKING:
    from ethobase.methods.electome_model import ElectomeModel

# The spectra settings that travel with a model. The mains frequency is each lab's own.
TRAVELLING = ("hemispheres", "artifact_high_sd", "artifact_low_sd", "segment_s", "granger_order")


@dataclass(frozen=True)
class Archive:
    model: ElectomeModel
    training_subjects: Sequence[str] | None = None
    threshold: float | None = None  # the log odds at which both classes are equally likely
    mean_scores: np.ndarray | None = None  # of the training windows
    spectra: Mapping[str, Any] = field(default_factory=dict)

    def packed(self) -> np.ndarray:
        """The file's bytes, which are the same for the same content."""
        extras = vars(self) | {"model": None, "spectra": json.dumps(self.spectra, sort_keys=True)}
        arrays = {name: np.array(value) for name, value in extras.items() if value is not None}
        file = io.BytesIO()
        np.savez(file, **self.model.to_arrays(), **arrays)  # type: ignore[arg-type]
        return np.frombuffer(file.getvalue(), np.uint8)

    @classmethod
    def unpacked(cls, content: np.ndarray) -> Archive:
        return cls.from_arrays(dict(np.load(io.BytesIO(content.tobytes()), allow_pickle=False)))

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Archive:
        from ethobase.methods.electome_model import ElectomeModel, finite_array

        model = ElectomeModel.from_arrays(arrays)
        shapes = {"threshold": (), "mean_scores": (len(model.components),)}
        found = {n: finite_array(arrays, n, shape) for n, shape in shapes.items() if n in arrays}
        subjects = arrays.get("training_subjects")
        try:
            settings = SpectraParameters.model_validate_json(str(arrays.get("spectra", "{}")))
        except ValidationError:
            raise ValueError("'spectra' does not hold settings of a spectra analysis") from None
        stated = settings.model_dump(mode="json", include=set(TRAVELLING), exclude_unset=True)
        return cls(
            model,
            None if subjects is None else [str(name) for name in subjects.ravel()],
            float(found["threshold"]) if "threshold" in found else None,
            found.get("mean_scores"),
            stated,
        )
