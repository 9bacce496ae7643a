"""The options of a figure, in one record that knows which of them had an effect."""

from typing import Any

import numpy as np

from xsurrogate._core.checks import check_choice


class Options:
    """What the user asked of a figure. A figure takes those options that it can honour."""

    def __init__(self, **given: Any) -> None:
        from matplotlib import colormaps
        from matplotlib.axes import Axes
        from matplotlib.colors import Colormap

        self._given = {name: value for name, value in given.items() if value is not None}
        self._taken: set[str] = set()
        self.ax: Axes | None = self.take("ax")
        if self.ax is not None and not isinstance(self.ax, Axes):
            raise ValueError(f"ax= takes one matplotlib Axes, not {type(self.ax).__name__}.")
        if "cmap" in self._given and not isinstance(given["cmap"], Colormap):
            check_choice("colour map", given["cmap"], list(colormaps))
        for name in {"vmin", "vmax"} & {*self._given}:
            if not np.isfinite(float(given[name])):
                raise ValueError(f"{name} must be a finite number, not {given[name]!r}.")

    def take(self, name: str, default: Any = None) -> Any:
        """Return an option that is going to have its effect."""
        self._taken.add(name)
        return self._given.get(name, default)

    def take_level(self, is_shown: bool = True) -> None:
        """Note that the figure shows which tests are significant, if it does."""
        self._taken |= {"alpha", "by"} if is_shown else set()

    def has(self, *names: str) -> bool:
        """Say whether any of some options was given."""
        return any(name in self._given for name in names)

    @property
    def unused(self) -> list[str]:
        """The options that were given, and that nothing took."""
        return [name for name in self._given if name not in self._taken]

    def scale(self, cmap: Any, low: float, high: float) -> dict[str, Any]:
        """Return ``cmap`` and ``norm``, from these defaults wherever the user gave nothing.

        A scale that is centred on 0 stays so if only one of its limits is given.
        """
        from matplotlib.colors import Normalize

        vmin, vmax = self.take("vmin"), self.take("vmax")
        if low == -high and vmax is not None and vmax > 0:
            low = -vmax
        elif low == -high and vmin is not None and vmin < 0:
            high = -vmin
        low, high = float(low if vmin is None else vmin), float(high if vmax is None else vmax)
        if low >= high and self.has("vmin", "vmax"):
            raise ValueError(
                f"The colours would run from {low:g} to {high:g}. Put vmin below vmax."
            )
        return {"cmap": self.colours(cmap), "norm": Normalize(low, high)}

    def colours(self, usual: Any) -> Any:
        """Return the user's colour map, or else the usual one."""
        from matplotlib import colormaps

        cmap = self.take("cmap")
        return (
            usual if cmap is None else colormaps.get_cmap(cmap).with_extremes(bad=usual.get_bad())
        )
