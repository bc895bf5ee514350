"""A trained electome, frozen as plain arrays: what scores later sessions and what `.npz` holds."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ethobase.methods.electome_features import Feature, parse_features, scale
from ethobase.methods.electome_loss import softplus
from ethobase.methods.row_blocks import row_blocks

if TYPE_CHECKING:
    from ethobase.methods.electome import Electome

FORMAT = "ethobase electome 1"
LEAK = 0.01
BATCH_NORM_EPSILON = 1e-5

Arrays = Mapping[str, NDArray]


@dataclass(frozen=True, eq=False)
class ElectomeModel:
    """Scores are softplus of the last layer, with a leaky ReLU between layers."""

    features: tuple[Feature, ...]
    layers: tuple[tuple[NDArray, NDArray], ...]  # weights (out, in) and biases (out,)
    components: NDArray  # (network, feature), the supervised network first
    slope: float
    intercept: float
    power_unit: float | None  # see `electome_features.scale`; None if it is not known

    def __post_init__(self) -> None:
        width = len(self.features)
        for weights, biases in self.layers:
            if weights.ndim != 2 or not weights.size or biases.shape != weights.shape[:1]:
                raise ValueError(f"weights {weights.shape} and biases {biases.shape} do not match")
            if weights.shape[1] != width:
                raise ValueError(f"a layer reads {weights.shape[1]} values but is given {width}")
            width = len(biases)
        if not self.layers or self.components.shape != (width, len(self.features)):
            raise ValueError(
                f"the networks have shape {self.components.shape}, not {width, len(self.features)}"
            )
        if self.components.min() < 0:
            raise ValueError("a network has a negative loading")
        if self.power_unit is not None and not 0 < self.power_unit < np.inf:
            raise ValueError(f"power_unit must be above 0, not {self.power_unit}")

    @classmethod
    def from_estimator(
        cls, fitted: Electome, features: Sequence[Feature], power_unit: float
    ) -> ElectomeModel:
        layers = ((fitted.encoder_, fitted.bias_),)
        return cls(
            tuple(features),
            layers,
            fitted.components_,
            fitted.slope_,
            fitted.intercept_,
            power_unit,
        )

    def encode(self, scaled: NDArray) -> NDArray[np.float64]:
        """Scores (window, network) of features that are already scaled. NaN stays NaN."""
        scores = np.empty((len(scaled), len(self.components)))
        for place, values in row_blocks(scaled, dtype=np.float64):
            for depth, (weights, biases) in enumerate(self.layers):
                values = np.maximum(values, LEAK * values) if depth else values
                values = values @ weights.T + biases
            with np.errstate(invalid="ignore"):
                scores[place] = softplus(values)
        return scores

    def score(self, values: NDArray) -> NDArray[np.float64]:
        """Scores (window, network) of unscaled values, as `electome_features.assemble` gives."""
        if self.power_unit is None:
            raise ValueError("this model does not say how its power was scaled: set power_unit")
        return self.encode(scale(self.features, values, self.power_unit))

    def to_arrays(self) -> dict[str, NDArray]:
        """Numbers and text only, so that `numpy.savez` needs no pickle."""
        names = [feature.name for feature in self.features]
        if tuple(parse_features(names)) != self.features:
            raise ValueError("a region's name reads as a pair of other regions: rename it")
        arrays = {
            "format": np.array(FORMAT),
            "feature_names": np.array(names),
            "components": self.components,
            "classifier": np.array([self.slope, self.intercept]),
        }
        for depth, (weights, biases) in enumerate(self.layers):
            arrays |= {f"weights_{depth}": weights, f"biases_{depth}": biases}
        if self.power_unit is not None:
            arrays["power_unit"] = np.array(self.power_unit)
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> ElectomeModel:
        if str(arrays.get("format")) != FORMAT:
            raise ValueError(f"the format is {str(arrays.get('format'))[:40]!r}, not {FORMAT!r}")
        names = arrays.get("feature_names")
        if names is None or names.ndim != 1 or names.dtype.kind != "U":
            raise ValueError("'feature_names' must be a list of text")
        slope, intercept = finite_array(arrays, "classifier", (2,))
        depths = (0, 1) if "weights_1" in arrays else (0,)
        return cls(
            tuple(parse_features(names.tolist())),
            tuple(
                (finite_array(arrays, f"weights_{d}"), finite_array(arrays, f"biases_{d}"))
                for d in depths
            ),
            finite_array(arrays, "components"),
            float(slope),
            float(intercept),
            float(finite_array(arrays, "power_unit", ())) if "power_unit" in arrays else None,
        )

    @classmethod
    def from_lpne(
        cls,
        state: Arrays,
        feature_names: Sequence[str],
        power_unit: float | None = None,
        sign: str = "free",
    ) -> ElectomeModel:
        """From the state dict of lpne's `DcsfaNmf`, with its linear or its two-layer encoder.

        The state holds neither the names, nor the scaling, nor the `sign` that the model was
        trained with ("free", "positive" or "negative"; lpne's `fixed_corr`).
        """
        state = {key.lower(): value for key, value in state.items()}
        weights = finite_array(state, "encoder.0.weight")
        if weights.ndim != 2 or weights.shape[1] != len(feature_names):
            raise ValueError(
                f"the encoder is {weights.shape}, but {len(feature_names)} features are named"
            )
        biases = finite_array(state, "encoder.0.bias", weights.shape[:1])
        layers = [(weights, biases)]
        if any(key.startswith("encoder.") and not key.startswith("encoder.0.") for key in state):
            gain, shift, mean, variance = (
                finite_array(state, f"encoder.1.{name}", biases.shape)
                for name in ("weight", "bias", "running_mean", "running_var")
            )
            if variance.min() < 0:
                raise ValueError("'encoder.1.running_var' has a negative variance")
            gain = gain / np.sqrt(variance + BATCH_NORM_EPSILON)
            layers = [
                (weights * gain[:, None], (biases - mean) * gain + shift),
                (finite_array(state, "encoder.3.weight"), finite_array(state, "encoder.3.bias")),
            ]
        phi = finite_array(state, "phi_list.0", (1,))[0]
        slopes = {"free": phi, "positive": softplus(phi), "negative": -softplus(phi)}
        if sign not in slopes:
            raise ValueError(f"sign must be 'free', 'positive' or 'negative', not {sign!r}")
        return cls(
            tuple(parse_features(feature_names)),
            tuple(layers),
            softplus(finite_array(state, "w_nmf")),
            float(slopes[sign]),
            float(finite_array(state, "beta_list.0").mean()),
            power_unit,
        )


def finite_array(arrays: Arrays, name: str, shape: tuple[int, ...] | None = None) -> NDArray:
    if name not in arrays:
        raise ValueError(f"the array {name!r} is missing")
    array = np.asarray(arrays[name])
    if array.dtype.kind not in "fiu" or not array.size or not np.isfinite(array).all():
        raise ValueError(f"{name!r} must hold finite numbers")
    if shape is not None and array.shape != shape:
        raise ValueError(f"{name!r} has shape {array.shape}, not {shape}")
    return array.astype(float)
