"""Anderson acceleration of a fixed-point iteration whose residual never grows, with a safeguard.

Source: D. G. Anderson (1965), in the regularised and safeguarded type-II form that SCS also offers.
"""

from dataclasses import dataclass, field

import numpy as np

from sepdecomp.utilities.arrays import Floats

MEMORY = 10
"""The differences that are kept. Each costs two vectors, and more seldom save a pass."""
MAX_STEP_LENGTH = 1e3
"""The farthest that an extrapolation may go, in plain steps."""
TRACE_RIDGE = 1e-10
RESIDUAL_RIDGE = 1e-8
"""Regularisation of the least-squares problem, whose columns are often nearly dependent."""


@dataclass
class Anderson:
    """The last few changes of the iteration's image and of its residual, and the last accepted pair."""

    images: list[Floats] = field(default_factory=list)
    residuals: list[Floats] = field(default_factory=list)
    products: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    image: Floats | None = None
    residual: Floats | None = None
    extrapolated: bool = False

    def next_point(self, point: Floats, image: Floats) -> Floats:
        """Return where to go on from, given that the iteration takes `point` to `image`."""
        residual = image - point
        size = float(np.linalg.norm(residual))
        if self.image is not None and self.residual is not None:
            if self.extrapolated and not size <= np.linalg.norm(self.residual):
                # The extrapolation did worse than a plain step is sure to, so take that one.
                self.images, self.residuals = [], []
                self.products = np.zeros((0, 0))
                self.extrapolated = False
                return self.image
            self._remember(image - self.image, residual - self.residual)
        self.image, self.residual = image, residual
        self.extrapolated = False
        if not self.images or not 0 < size < np.inf:
            return image
        ridge = TRACE_RIDGE * np.trace(self.products) + RESIDUAL_RIDGE * size**2
        rhs = np.array([change @ residual for change in self.residuals])
        weights = np.linalg.solve(self.products + ridge * np.eye(len(rhs)), rhs)
        step = np.zeros_like(image)
        for weight, change in zip(weights, self.images, strict=True):
            step -= weight * change
        self.extrapolated = True
        return image + step * min(1.0, MAX_STEP_LENGTH * size / max(float(np.linalg.norm(step)), size))

    def _remember(self, image_change: Floats, residual_change: Floats) -> None:
        dropped = int(len(self.images) == MEMORY)
        self.images = [*self.images[dropped:], image_change]
        self.residuals = [*self.residuals[dropped:], residual_change]
        products = np.zeros((len(self.images),) * 2)
        products[:-1, :-1] = self.products[dropped:, dropped:]
        products[-1] = products[:, -1] = [change @ residual_change for change in self.residuals]
        self.products = products
